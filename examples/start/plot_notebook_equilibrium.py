"""
Harmenberg's equilibrium
========================

This solves the Aiyagari economy of :term:`Harmenberg's notebook` (2021). Households
face permanent and transitory shocks, and a period is a quarter.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import compare_with_published, make_harmenberg_notebook

market = make_harmenberg_notebook()
equilibrium = market.solve()
print(equilibrium)

# %%
# Capital is above the published figure, because :doc:`the notebook's grid cuts off the
# richest households </gallery/methods/plot_grid_top>`.

ours = [equilibrium.K, equilibrium.KtoY]
print(compare_with_published("harmenberg_notebook", ours).round(2))

# %%
# The agent now holds the equilibrium return and an ordinary HARK solution. Cash and
# consumption are measured in units of the household's permanent labour income.
# Consumption bends sharply where the borrowing limit stops binding, and is nearly
# straight beyond.

cash = np.linspace(0.0, 40.0, 500)
_, ax = plt.subplots(layout="constrained")
ax.plot(cash, market.agents[0].solution[0].cFunc(cash))
ax.set(xlabel="Cash on hand", ylabel="Consumption", ylim=(0.0, None))
plt.show()
