"""
Wealth shares with no simulation
================================

Table 4 of Carroll, Slacalek and Tokuoka (2014), for the economy with no aggregate shocks.
"""

import matplotlib.pyplot as plt
import pandas as pd
from HARK.Calibration.load_data import load_SCF_wealth_weights

import hark_pin
from hark_pin.calibrations.published import REPLICATIONS

replication = REPLICATIONS["cst"](False)  # what python -m hark_pin cst prints
print(replication.to_frame().round(5).to_string())

# %%
# "Ours" is the calibration as the paper prints it. The authors' archived program differs: log
# permanent shocks have a variance of 0.04/11 and not 0.01/4, both shocks take five equiprobable
# points, and the policy is linear between 21 points. With all three, aggregated exactly, we get
# their stored discount factor of 0.9894, and their stored shares within a quarter of a point. Those
# lie within 0.6 of the published ones. The last column removes the policy's error.
#
# So the shares are explained. The published discount factor of 0.9888 is not: with the
# equations as printed, it gives about half the target assets.

agent = hark_pin.calibrations.make_cst().agents[0]
agent.Rfree = [replication.result.equilibrium.R / agent.LivPrb[0]]
agent.solve(compiled=True)
steady = replication.result.steady_state
print(f"Assets at 0.9888: {agent.calc_steady_state().A:.2f}, against a target of {steady.A:.2f}.")

# %%
# Their table 2 turns the variance of permanent income in the SCF into ``E[psi**2]``. It matches
# an annual death rate of 2%, which their program keeps in a comment, not the 2.5% of their model.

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
