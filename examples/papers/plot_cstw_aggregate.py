"""
Wealth and MPCs under aggregate risk
====================================

The main model of Carroll, Slacalek, Tokuoka and White (2017), at their published discount factors.
The wealth of the rich is close to the data's, and the mean MPC close to theirs.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import compare_with_published, make_cstw_aggregate

found = make_cstw_aggregate(act_T=1200, T_discard=400, aGridTolerance=1e-3, progress=False).solve()
points, data = [0.2, 0.4, 0.6, 0.8], np.array([-0.18, 1.04, 5.53, 17.52])
shares, mpcs = 100 * found.calc_lorenz_shares(points), found.calc_mpc_table()["annual"]
ratio, distance = found.calc_summary()["mean K/Y"], np.linalg.norm(shares - data)
ours = [ratio, distance, *mpcs[["All households", "Employed", "Unemployed"]]]
print(compare_with_published("cstw_aggregate", ours).round(2).to_string())

# %%
# The unemployed's MPC is far below the published one, as it is in the authors' later program. We do
# not know why. ``calibrate(KtoY=10.26, fit_spread=True)`` fits the factors anew.

grid = np.linspace(0.0, 1.0, 101)
plt.plot(grid, 100 * found.calc_lorenz_shares(grid), label="Model")
plt.plot(points, data, "ko", label="Survey of Consumer Finances")
plt.gca().set(xlabel="Share of households, poorest first", ylabel="Percent of wealth")
plt.legend()
plt.show()
