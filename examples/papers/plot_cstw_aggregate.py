"""
Wealth and MPCs under aggregate risk
====================================

The main model of Carroll, Slacalek, Tokuoka and White (2017), at their published discount factors.
The wealth of the rich is close to the data's, and the mean MPC close to theirs.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin.calibrations import make_cstw_aggregate

found = make_cstw_aggregate(act_T=1200, T_discard=400, aGridTolerance=1e-3, progress=False).solve()
points, data = [0.2, 0.4, 0.6, 0.8], np.array([-0.18, 1.04, 5.53, 17.52])
shares, mpcs = 100 * found.calc_lorenz_shares(points), found.calc_mpc_table()["annual"]
table = {
    "K/Y": [10.26, found.calc_summary()["mean K/Y"]],
    "Lorenz distance": [2.08, np.linalg.norm(shares - data)],
    "Annual MPC": [0.21, mpcs["All households"]],
    "Employed": [0.19, mpcs["Employed"]],
    "Unemployed": [0.42, mpcs["Unemployed"]],
}
print(pd.DataFrame(table, index=["published", "ours"]).T.round(2))

# %%
# The unemployed's MPC is far below the published one. So is that of the authors' later Python
# program, 0.26. We do not know why.
# ``calibrate(KtoY=10.26, fit_spread=True)`` fits the factors anew.

grid = np.linspace(0.0, 1.0, 101)
plt.plot(grid, 100 * found.calc_lorenz_shares(grid), label="Model")
plt.plot(points, data, "ko", label="Survey of Consumer Finances")
plt.gca().set(xlabel="Share of households, poorest first", ylabel="Percent of wealth")
plt.legend()
plt.show()
