"""
Harmenberg's equilibrium
========================

The Aiyagari economy of Harmenberg's notebook (2021), and its consumption function.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import make_harmenberg_notebook

market = make_harmenberg_notebook()
equilibrium = market.solve()
print(equilibrium)
print("\nPublished: K = 53.1196 and K/Y = 12.71, on a grid that ends at m = 400.")

# %%
# The agent now holds the equilibrium return and an ordinary HARK solution. Cash and consumption
# are measured in units of the household's permanent labour income.

cash = np.linspace(0.0, 40.0, 500)
_, ax = plt.subplots(layout="constrained")
ax.plot(cash, market.agents[0].solution[0].cFunc(cash))
ax.set(xlabel="Cash on hand", ylabel="Consumption", ylim=(0.0, None))
plt.show()
