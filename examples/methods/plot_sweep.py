"""
A sweep over risk and mortality
===============================

This :doc:`sweeps </howto/sweep>` the economy of :term:`CST` over permanent risk and the
length of working life, and finds inequality and welfare at each point. Risk lowers
welfare, most of all in long lives. It mostly lowers the Gini too, and raises it only
where both are large.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import sweep
from hark_pin.calibrations import make_cst


def make_market(years, risk):
    return make_cst(LivPrb=1 - 1 / (4 * years), PermShkStd=risk)


def summarise(equilibrium):
    steady = equilibrium.steady_state
    return {"gini": steady.calc_gini(), "welfare": steady.calc_welfare()}


grid = {"years": [20, 30, 40, 50], "risk": [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]}
table = sweep(make_market, grid, summarise=summarise, progress=False)
print(table[["years", "risk", "K", "gini", "welfare"]].head(6).round(3))

# With log utility, a difference in welfare is the log of a ratio of consumption.
table["consumption"] = 100 * np.expm1(table["welfare"] - table["welfare"].max())
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
labels = {
    "gini": "Gini of wealth",
    "consumption": "Welfare, % of consumption from the best",
}
for ax, (column, label) in zip(axes, labels.items()):
    table.pivot(index="risk", columns="years", values=column).plot(ax=ax, marker="o")
    ax.set(xlabel="Quarterly standard deviation of permanent shocks", ylabel=label)
plt.show()
