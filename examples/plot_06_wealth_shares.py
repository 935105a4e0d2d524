"""
Wealth shares with no simulation
================================

Table 4 of Carroll, Slacalek and Tokuoka (2014), for the economy with no aggregate shocks.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.Calibration.load_data import load_SCF_wealth_weights

import hark_pin
from hark_pin.calibrations import make_cst

market = make_cst()
fit = market.calibrate()
steady, tops = fit.equilibrium.steady_state, np.array([0.01, 0.1, 0.2, 0.4, 0.6, 0.8])
table = {
    "published": [10.0, 38.0, 55.1, 76.9, 90.1, 97.5],
    "ours": 100 * steady.calc_top_shares(tops),
    "SCF 2004, published": [33.9, 69.7, 82.9, 94.7, 99.0, 100.2],
}
print(pd.DataFrame(table, index=[f"Top {top:.0%}" for top in tops]).round(1))

# %%
# The discount factor that hits their capital ratio is not the published 0.9888. With the
# equations as printed, that one gives about half the assets at their prices. We do not know why.

agent = market.agents[0]
agent.DiscFac = 0.9888
agent.solve(compiled=True)
print(f"Ours: {fit.DiscFac:.5f}, which is {fit.DiscFac - 0.9888:.5f} above the published factor.")
print(f"Assets at 0.9888: {agent.calc_steady_state().A:.2f}, against a target of {steady.A:.2f}.")

# %%
# Their table 2 turns the variance of permanent income in the SCF into ``E[psi**2]``. It matches
# an annual death rate of 2%, not the 2.5% of their model.

variances = [2.5, 7.5, 3.1, 3.6, 5.2, 7.3, 6.4]
second_moments = {"published": [1.015, 1.018, 1.015, 1.016, 1.017, 1.018, 1.018]}
for death in (0.02, 0.025):
    second_moments[f"deaths {death:.1%}"] = [
        hark_pin.calc_perm_shk_second_moment(1 - death, x) for x in variances
    ]
print(pd.DataFrame(second_moments, index=pd.Index(variances, name="var(p)")).round(3))

wealth, weights = load_SCF_wealth_weights()
steady.plot_lorenz(wealth=wealth, weights=weights).set_title("Wealth in the model and in the SCF")
plt.show()
