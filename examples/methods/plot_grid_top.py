"""
What a short grid does to capital
=================================

:term:`Harmenberg's notebook` finds capital of 53.12, and we find 54.48. Wealth has a
:term:`Pareto tail`, and the notebook's grid ends at cash of 400. That costs capital
twice. Wealth that would grow past the top is lost. And the value function is flat
beyond the top, so households who might get there see less reason to save.

Here the market is cleared on grids that end ever higher, with the first effect alone
and with both. Both together give the published figure, and both fade as the top rises.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.interpolation import LinearInterp
from scipy.optimize import brentq

from hark_pin import AccuracyWarning
from hark_pin.calibrations import compare_with_published, make_harmenberg_notebook

pd.set_option("display.max_colwidth", None)

market = make_harmenberg_notebook()
converged, agent = market.solve().K, market.agents[0]
agent.neutral_measure = True
index = agent.check_stationarity().tail_indices["aNrm_weighted"]
print(f"Tail index of income-weighted wealth: {index:.2f}")


def cap_the_value_function(top):
    """Solve again, with no marginal value of cash beyond the top."""
    dstn, cFunc = agent.IncShkDstn[0], agent.solution[0].cFunc
    psi, theta = dstn.atoms[:, :, None]
    assets = np.geomspace(1.0, 1.0 + top, 400) - 1.0
    ahead = agent.Rfree[0] * assets / psi + theta
    eaten = cFunc(ahead)
    for _ in range(600):
        consumption = 1 / (
            0.99 * agent.Rfree[0] * dstn.pmv @ ((ahead < top) / (psi * eaten))
        )
        points = np.append(0.0, assets + consumption), np.append(0.0, consumption)
        eaten = np.interp(ahead, *points)
    agent.solution = [ConsumerSolution(LinearInterp(*points), mNrmMin=0.0)]


def calc_excess_supply(capital, top, capped):
    wage = 0.64 * capital**0.36  # Our cash is in units of the wage, and his is not.
    agent.Rfree = [(1 + 0.36 * capital**-0.64 - 0.025) / agent.LivPrb[0]]
    agent.solve(compiled=True)
    if capped:
        cap_the_value_function(top / wage)
    agent.define_distribution_grid(np.geomspace(0.5, top / wage, 400))
    agent.calc_transition_matrix()
    agent.calc_ergodic_dist()
    return wage * agent.aPol_Grid @ agent.erg_dstn[:, 0] - capital


tops = pd.Index([200, 400, 800, 1600, 6400, 25_600], name="top")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", AccuracyWarning)  # Short grids are the point here.
    capitals = {
        name: [
            brentq(calc_excess_supply, 48, 56, args=(top, capped), xtol=1e-3)
            for top in tops
        ]
        for name, capped in (("Wealth cut off", False), ("Value capped too", True))
    }
table = pd.DataFrame(capitals, tops)
print(table.round(2))
compared = compare_with_published(
    "harmenberg_grid_top", table.loc[400, "Value capped too"]
)
print(compared.round(2))

ax = table.plot(
    logx=True, marker="o", xlabel="Top of the grid for cash", ylabel="Capital"
)
ax.plot(400, compared.loc["Published", "K"], "k*", markersize=12, label="Published")
ax.axhline(
    converged, color="black", linewidth=0.8, label=f"Default grid: {converged:.2f}"
)
ax.legend()
plt.show()
