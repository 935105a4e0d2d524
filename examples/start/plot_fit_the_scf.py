"""
Fit the distribution of wealth
==============================

One discount factor cannot match the Survey of Consumer Finances, but a small spread of them can.
The spread also raises the mean propensity to consume, as in Econ-ARK's cstwMPC.
"""

import matplotlib.pyplot as plt
import pandas as pd
from HARK.Calibration.load_data import load_SCF_wealth_weights

from hark_pin.calibrations import compare_with_published, make_cstw_mpc

fits = {
    "One factor": make_cstw_mpc(progress=False).calibrate(),
    "Seven factors": make_cstw_mpc(TypeCount=7, progress=False).calibrate(),
}
for name, fit in fits.items():
    print(name, fit, sep=": ", end="\n\n")

# %%
# Annual MPCs, by the ratio of wealth to permanent income and by employment:

steady = {name: fit.equilibrium.steady_state for name, fit in fits.items()}
print(pd.DataFrame({name: x.calc_mpc_table()["annual"] for name, x in steady.items()}).round(3))
one = [fits["One factor"].DiscFac, steady["One factor"].calc_mpc(periods=4)]
print(compare_with_published("cstw_mpc", one).round(5))

wealth, weights = load_SCF_wealth_weights()
ax = steady["One factor"].plot_lorenz(label="One factor")
steady["Seven factors"].plot_lorenz(ax, label="Seven factors", wealth=wealth, weights=weights)
plt.show()
