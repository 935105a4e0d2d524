"""
cstwMPC over the life cycle
===========================

This is the life-cycle model of Carroll, Slacalek, Tokuoka and White (2017): three
education groups who live for up to 384 quarters. With one discount factor, wealth is
too equal. The published spread of seven brings the Lorenz curve to the data, and
doubles the MPC.

In the table, "stored" figures are those kept with the authors' program. The
:term:`Lorenz distance <Lorenz share>` is in percentage points, and the last three
columns are annual MPCs.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.Calibration.load_data import load_SCF_wealth_weights

from hark_pin.calibrations import compare_with_published, make_cstw_life_cycle

pd.set_option("display.max_columns", None)

one = make_cstw_life_cycle(TypeCount=1, aGridTolerance=1e-3).calibrate(AtoY=10.26)
seven = make_cstw_life_cycle(aGridTolerance=1e-3).calc_steady_state()


def summarise(steady):
    gaps = steady.calc_lorenz_shares(one.percentiles) - one.lorenz_targets
    groups = ["All households", "Employed", "Unemployed"]
    mpcs = steady.calc_mpc_table(periods_per_year=4)["annual"][groups]
    return [steady.A / steady.calc_mean("yNrm", 1), 100 * np.linalg.norm(gaps), *mpcs]


rows = [one.DiscFac, *summarise(one.steady_state)], [0.9814, *summarise(seven)]
print(compare_with_published("cstw_life_cycle", *rows).round(4))

# %%
# The seven factors are the published ones. ``calibrate(AtoY=10.26)`` fits them anew,
# in some seconds.

wealth, weights = load_SCF_wealth_weights()
ax = one.steady_state.plot_lorenz(label="One factor")
seven.plot_lorenz(ax, label="Seven factors", wealth=wealth, weights=weights)
plt.show()
