"""
Wealth and MPCs in cstwMPC
==========================

One discount factor cannot match the distribution of wealth in the :term:`SCF`, but a
small spread of them can. This fits both versions of :term:`cstwMPC`.
:doc:`/howto/calibrate` does it for a household of your own.
"""

import matplotlib.pyplot as plt
import pandas as pd
from HARK.Calibration.load_data import load_SCF_wealth_weights

from hark_pin.calibrations import compare_with_published, make_cstw_mpc

fits = {
    "One factor": make_cstw_mpc(progress=False).calibrate(),
    "Seven factors": make_cstw_mpc(TypeCount=7, progress=False).calibrate(),
}
table = pd.DataFrame({name: fit.to_frame()["model"] for name, fit in fits.items()})
table["Target"] = fits["One factor"].to_frame()["target"]
print(table.round(4))

# %%
# The last row is the distance between the model's :term:`Lorenz shares <Lorenz share>`
# and the data's. The curves show the same gain.

steady = {name: fit.steady_state for name, fit in fits.items()}
wealth, weights = load_SCF_wealth_weights()
ax = steady["One factor"].plot_lorenz(label="One factor")
steady["Seven factors"].plot_lorenz(
    ax, label="Seven factors", wealth=wealth, weights=weights
)
plt.show()

# %%
# The spread also raises the mean MPC, because impatient households hold little wealth.
# These are annual MPCs, by the ratio of wealth to permanent income and by employment.

mpcs = {
    name: x.calc_mpc_table(periods_per_year=4)["annual"] for name, x in steady.items()
}
print(pd.DataFrame(mpcs).round(3))

# %%
# With one factor, we can compare with the results that are stored with cstwMPC's
# program.

one = [fits["One factor"].DiscFac, steady["One factor"].calc_mpc(periods=4)]
print(compare_with_published("cstw_mpc", one).round(5))
