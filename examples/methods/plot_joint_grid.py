"""
One dimension against two
=========================

Without the :term:`neutral measure`, aggregates need a :term:`joint grid`, over
permanent income as well as cash. :term:`Harmenberg's notebook` uses 31 and 101 incomes
between -10 and 10 in logs, and so do we, at our equilibrium prices. The small grid is
several percent off, and gives a warning. The large one takes far longer than the
neutral measure, which needs one point.
"""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin import AccuracyWarning
from hark_pin.calibrations import compare_with_published, make_harmenberg_notebook

market = make_harmenberg_notebook()
wage, agent = market.solve().wRte, market.agents[0]


def aggregate(points):
    agent.neutral_measure = points == 1
    start = time.perf_counter()
    agent.define_distribution_grid(
        num_pointsM=300, dist_pGrid=np.exp(np.linspace(-10, 10, points))
    )
    agent.calc_transition_matrix()
    agent.calc_ergodic_dist()
    savings = wage * agent.aPol_Grid @ agent.erg_dstn @ agent.dist_pGrid
    return {"savings": savings, "seconds": time.perf_counter() - start}


aggregate(1)  # Loads the compiled code, which is not to be timed.
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", AccuracyWarning)
    table = pd.DataFrame({points: aggregate(points) for points in (1, 31, 101)}).T
table["error, %"] = 100 * (table["savings"] / table["savings"][1] - 1)
print(table.rename_axis("income points").round(3))
print(
    compare_with_published("harmenberg_joint_grid", table["error, %"].iloc[1:]).round(2)
)
for warning in caught:
    print(f"Warning: {warning.message}")

_, ax = plt.subplots(layout="constrained")
bars = ax.bar(
    ["Neutral measure", "31 points", "101 points"], table["seconds"], log=True
)
ax.bar_label(bars, [f"error {error:.2f}%" for error in table["error, %"]])
ax.set_ylabel("Seconds for one stationary distribution")
plt.show()
