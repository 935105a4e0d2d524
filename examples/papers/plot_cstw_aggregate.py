"""
cstwMPC with aggregate risk
===========================

This is the main model of Carroll, Slacalek, Tokuoka and White (2017). Seven discount
factors are fitted to the :term:`SCF`, in an economy with aggregate shocks. In the
table, the :term:`Lorenz distance <Lorenz share>` is in percentage points, and the last
three columns are annual MPCs.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin.calibrations import compare_with_published, make_cstw_aggregate

pd.set_option("display.max_columns", None)

market = make_cstw_aggregate(act_T=1200, T_discard=400, aGridTolerance=1e-3)
fit = market.calibrate(KtoY=10.26, fit_spread=True)
found = fit.equilibrium
mpcs = found.calc_mpc_table(periods_per_year=4)["annual"][
    ["All households", "Employed", "Unemployed"]
]
ours = [fit.DiscFac, fit.DiscFacSpread, 100 * fit.distance, *mpcs]
print(compare_with_published("cstw_aggregate", ours).round(4))

# %%
# The fit is close to theirs, and so is the mean MPC. The MPC of the unemployed is far
# below the published one, as it is in the authors' later program. We do not know why.

grid = np.linspace(0.0, 1.0, 101)
plt.plot(grid, 100 * found.calc_lorenz_shares(grid), label="Model")
plt.plot(
    fit.percentiles, 100 * fit.lorenz_targets, "ko", label="Survey of Consumer Finances"
)
plt.gca().set(xlabel="Share of households, poorest first", ylabel="Percent of wealth")
plt.legend()
plt.show()
