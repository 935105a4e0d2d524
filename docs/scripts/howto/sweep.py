"""
Sweep over parameters
=====================

`~hark_pin.sweep` solves a market at every point of a grid of parameters, on all the
cores of your machine, and returns a table with a row for each. :doc:`cluster` does the
same on many machines.

Write a function that takes a point's parameters by name, and returns an unsolved
market. A second function, which is optional, adds columns of your own from the
equilibrium.
"""

import warnings

from hark_pin import AiyagariMarket, PINIndShockConsumerType, sweep


def make_market(CRRA, risk):
    agent = PINIndShockConsumerType(cycles=0, CRRA=CRRA, PermShkStd=[risk])
    return AiyagariMarket([agent], DeprRte=0.08)


def summarise(equilibrium):
    return {"gini": equilibrium.steady_state.calc_gini()}


grid = {"CRRA": [1.0, 2.0], "risk": [0.05, 0.1]}
table = sweep(make_market, grid, summarise=summarise)
print(table[["CRRA", "risk", "K", "R", "gini"]].round(4))

# %%
# The table also has every other figure of the equilibrium. A dictionary of lists gives
# all their combinations. You can instead give the points themselves, as a list of
# dictionaries or as a DataFrame, whose index the table keeps.
#
# Each worker first imports HARK, which takes seconds. For a few hundred quick
# economies, ``n_jobs=1`` is faster.
#
# At a fixed interest rate
# ------------------------
#
# Return an agent or a :doc:`population <populations>` in place of a market. Each row is
# then its :term:`steady state`, which is also what ``summarise`` gets.


def make_agent(Rfree):
    return PINIndShockConsumerType(cycles=0, Rfree=[Rfree])


table = sweep(make_agent, {"Rfree": [1.01, 1.02, 1.03]}, n_jobs=1)
print(table[["Rfree", "A", "C"]].round(4))

# %%
# When a point fails
# ------------------
#
# A point that fails does not stop the others, even if it ends its worker's process. Its
# message goes in the column ``error``, and any of hark_pin's warnings go in
# ``warnings``. One warning at the end counts both.

points = [{"CRRA": 2.0, "risk": 0.1}, {"CRRA": -1.0, "risk": 0.1}]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    table = sweep(make_market, points, n_jobs=1)
print(caught[0].message)
print(table["error"].dropna().iloc[0])

# %%
# Stop early, and keep the rows
# -----------------------------
#
# Ctrl-C stops a sweep. The exception carries the table, in which each unsolved point
# has an error. In a console, where you did not catch it, the table is
# ``sys.last_value.table``.

try:
    table = sweep(make_market, grid, n_jobs=1)
except KeyboardInterrupt as stop:
    table = stop.table
print(f"{table['error'].isna().sum()} of {len(table)} points were solved.")

# %%
# When names clash
# ----------------
#
# A parameter, a column of your own and a figure of the equilibrium may share a name. If
# their values differ, the parameter keeps the name, or else your column does. The
# others end in ``_summary`` and ``_result``.
