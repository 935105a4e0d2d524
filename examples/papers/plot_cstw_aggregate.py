"""
Wealth and MPCs under aggregate risk
====================================

The main model of Carroll, Slacalek, Tokuoka and White (2017), with seven discount factors fitted
under aggregate risk. The fit is close to theirs, and so is the mean MPC.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import compare_with_published, make_cstw_aggregate

market = make_cstw_aggregate(act_T=1200, T_discard=400, aGridTolerance=1e-3)
fit = market.calibrate(KtoY=10.26, fit_spread=True)
found = fit.equilibrium
mpcs = found.calc_mpc_table()["annual"][["All households", "Employed", "Unemployed"]]
ours = [fit.DiscFac, fit.DiscFacSpread, 100 * fit.distance, *mpcs]
print(compare_with_published("cstw_aggregate", ours).round(4).to_string())

# %%
# The unemployed's MPC is far below the published one, as it is in the authors' later program. We do
# not know why.

grid = np.linspace(0.0, 1.0, 101)
plt.plot(grid, 100 * found.calc_lorenz_shares(grid), label="Model")
plt.plot(fit.percentiles, 100 * fit.lorenz_targets, "ko", label="Survey of Consumer Finances")
plt.gca().set(xlabel="Share of households, poorest first", ylabel="Percent of wealth")
plt.legend()
plt.show()
