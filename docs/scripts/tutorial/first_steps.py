"""
Tutorial
========

This page follows one economy: a household, its aggregates, its distribution of wealth,
an equilibrium and a transition. It takes about ten minutes to read, and assumes only
that you know HARK. Like every page with code, it is one script, which you can download
at its foot.
"""

# %%
# A household
# -----------
#
# `~hark_pin.PINIndShockConsumerType` is a subclass of HARK's ``IndShockConsumerType``,
# and takes the same parameters. The prefix :term:`PIN` stands for
# *permanent-income-neutral*, the method by which it adds households up. ``solve()``
# runs HARK's solver. ``solve(compiled=True)`` solves the same problem faster, on a grid
# that reaches as far as wealth does.

import matplotlib.pyplot as plt

import hark_pin

agent = hark_pin.PINIndShockConsumerType(cycles=0, DiscFac=0.97, PermGroFac=[1.0])
agent.solve(compiled=True)
print(f"Consumption at cash of 2: {agent.solution[0].cFunc(2.0):.3f}")

# %%
# Its aggregates
# --------------
#
# In HARK you would now simulate many households for many periods. The :term:`steady
# state` is what that simulation would settle to. It is computed on a grid, so it has no
# sampling noise. It uses the faster solver, whether or not you have solved the agent.

steady = agent.calc_steady_state()
print(steady)

# %%
# ``A`` and ``C`` are per unit of permanent income, so mean assets are
# ``steady.A * steady.P``. The last three rows say how accurate the figures are.
# ``A_error`` is an estimate of the :term:`grid error`. The grid is made finer until
# that is under 0.01% of ``A``, and a warning comes if it cannot be.
#
# Who holds the wealth
# --------------------
#
# The steady state holds the whole distribution, in :term:`levels <level>` as well as in
# ratios to income.

top_1, top_10 = steady.calc_top_shares([0.01, 0.1])
print(f"The richest 1% hold {top_1:.1%} of wealth, and the richest 10% {top_10:.1%}.")
print(f"The Gini coefficient is {steady.calc_gini():.3f}.")
print(f"The mean MPC is {steady.calc_mpc():.3f}.")

steady.plot_lorenz()
plt.show()

# %%
# Simulating with less noise
# --------------------------
#
# HARK's ``simulate()`` works as always. It is noisy, because a few households with a
# high permanent income weigh heavily in every mean. ``neutral_measure=True`` removes
# that source of noise: it draws the shocks with other probabilities, which :doc:`give
# the same aggregates </explanation/measure>` without following permanent income.

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
agent.AgentCount, agent.T_sim, agent.track_vars = 2000, 800, ["aLvl"]
for neutral in (False, True):
    agent.neutral_measure = neutral
    agent.initialize_sim()
    agent.simulate()
    ax.plot(agent.history["aLvl"].mean(axis=1), label=f"neutral_measure={neutral}")
ax.axhline(steady.A * steady.P, color="black", label="Steady state")
ax.set(xlabel="Period", ylabel="Mean assets", ylim=(1.6, 2.05))
ax.legend(ncols=3, loc="upper center")
plt.show()

# %%
# With ``neutral_measure=True``, use the history only for means of levels. Take shares
# and quantiles from the steady state, which does not depend on that setting.
#
# An equilibrium
# --------------
#
# A market finds the return at which households hold the capital that a Cobb-Douglas
# firm wants. It leaves the agent with that return, and with its solution.

market = hark_pin.AiyagariMarket(agents=[agent], CapShare=0.36, DeprRte=0.08)
equilibrium = market.solve()
print(equilibrium)

# %%
# ``equilibrium.steady_state`` holds the households at these prices, with all the
# methods that we used above.
#
# A transition
# ------------
#
# What follows if productivity rises by 0.05, for good? The market finds the prices that
# clear it at every date.

path = market.calc_transition(permanent={"TFP": 0.05})
print(f"Capital goes from {path.before.K:.2f} to {path.after.K:.2f}.")

path.plot().set_xlim(0, 60)
plt.show()

# %%
# Where to go next
# ----------------
#
# Every result prints as a table, and has ``to_frame()`` and ``plot()``. From here you
# can :doc:`convert a script of your own </howto/convert>`, :doc:`fit the distribution
# of wealth </howto/calibrate>`, or see :doc:`published results replicated
# </gallery/papers/index>`.
