"""
CST's archived program
======================

With the parameters that :term:`CST` print, :doc:`our wealth shares
<plot_wealth_shares>` are a little below theirs. This example finds out why. Their
Mathematica program is archived in Econ-ARK's DistributionOfWealthMPC, at commit
e66635e. It is later than the paper, and differs from it in three ways:

- Log permanent shocks have a variance of 0.04/11, and not 0.01/4.
- Both shocks take five equally likely values.
- The consumption function is linear between 21 points, and its iteration stops early.

First we take their shocks, and solve the household accurately.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.core import solve_one_cycle
from scipy.optimize import brentq

import hark_pin
from hark_pin.calibrations import compare_with_published, make_cst

pd.set_option("display.max_columns", None)
SURVIVAL, MEAN_INCOME = 1 - 0.00625, 0.93 / 0.9


def make_household():
    """HARK's shocks have mean one, so amounts are divided by their mean income."""
    return hark_pin.PINIndShockConsumerType(
        cycles=0,
        CRRA=1.0,
        DiscFac=0.989,
        Rfree=[1 / (0.99 * SURVIVAL)],
        LivPrb=[SURVIVAL],
        PermGroFac=[1.0],
        PermShkStd=[(0.04 / 11) ** 0.5],
        TranShkStd=[0.2],
        PermShkCount=5,
        TranShkCount=5,
        UnempPrb=0.07,
        IncUnemp=0.15 / MEAN_INCOME,
        NewbornTransShk=True,
        kLogInitMean=-np.inf,
    )


as_printed = make_cst().calibrate()
target = as_printed.KtoY_target / (1 - 0.36)  # Assets over labour income.
converged = hark_pin.PINPopulation([make_household()]).calibrate(AtoY=target)

# %%
# Then we solve it as they did: on their grid, from ``c = m``, until consumption changes
# by under 0.01%. The policy's error is what we want to reproduce, so we silence the
# warnings about it.

agent = make_household()
nested = np.linspace(*np.log1p(np.log1p(np.log1p([1e-5, 20.0]))), 20)
agent.aXtraGrid = np.append(np.expm1(np.expm1(np.expm1(nested))), 9000) / MEAN_INCOME


def solve_as_they_did(factor):
    agent.DiscFac = factor
    agent.pre_solve()
    solution, last = agent.solution_terminal, np.inf
    for _ in range(5000):
        (solution,) = solve_one_cycle(agent, solution, None)
        consumption = solution.cFunc.functions[0].y_list[1:]
        if np.abs(consumption / last - 1).max() < 1e-4:
            agent.solution = [solution]
            return agent.calc_steady_state()
        last = consumption
    raise RuntimeError(f"Their iteration did not settle at DiscFac = {factor}.")


with warnings.catch_warnings():
    warnings.simplefilter("ignore", hark_pin.AccuracyWarning)
    factor = brentq(
        lambda x: np.log(solve_as_they_did(x).A / target), 0.988, 0.99, xtol=2e-6
    )
    coarse = solve_as_they_did(factor)

# %%
# The table gives the discount factor, and the percent of wealth held by the richest.


def make_row(factor, steady):
    shares = steady.calc_top_shares([0.01, 0.1, 0.2, 0.4, 0.6, 0.8])
    return [factor, *(100 * shares)]


table = compare_with_published(
    "cst_shares",
    make_row(as_printed.DiscFac, as_printed.steady_state),
    make_row(factor, coarse),
    make_row(converged.DiscFac, converged.steady_state),
)
print(table.round(2).assign(DiscFac=table["DiscFac"].round(5)))

gaps = (table - table.loc["Published"]).drop(index="Published", columns="DiscFac")
ax = gaps.T.plot(marker="o", xlabel="The richest", ylim=(-1.6, 1.2))
ax.axhline(0.0, color="black", linewidth=0.8)
ax.set_ylabel("Gap to the published share, percentage points")
plt.show()

# %%
# With all three differences we get the results that are stored with their program,
# which are near the published ones. So the shares are explained. The published discount
# factor is not: with the equations as printed, it gives about half the target assets.

agent = make_cst().agents[0]
agent.Rfree = [as_printed.equilibrium.R / SURVIVAL]
agent.solve(compiled=True)
print(f"Assets at {agent.DiscFac}: {agent.calc_steady_state().A:.2f}")
print(f"Assets at our factor: {as_printed.steady_state.A:.2f}")

# %%
# Their table 2 turns the variance of permanent income in the SCF, which heads each
# column, into the mean of the squared permanent shock. It matches an annual death rate
# of 2%, which their program keeps in a comment, and not the 2.5% of their model.

variances = compare_with_published("cst_second_moments").columns.astype(float)
rows = [
    [hark_pin.calc_perm_shk_second_moment(survival, x) for x in variances]
    for survival in (0.98, 0.975)
]
print(compare_with_published("cst_second_moments", *rows).round(3))
