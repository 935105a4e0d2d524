"""
Convert a HARK script
=====================

This page takes a script that simulates a HARK agent, and gets its answers first with
less noise and then with none.
"""

# %%
# 1. Change the import
# --------------------
#
# Most of HARK's consumer classes have a subclass with the prefix ``PIN``;
# :doc:`/reference/support` lists them. Import it under HARK's name, and the rest of the
# script gives the same solution and the same seeded history as before. For a class that
# you wrote, see :doc:`own_type`.

import numpy as np

# from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from hark_pin import PINIndShockConsumerType as IndShockConsumerType

agent = IndShockConsumerType(
    cycles=0, PermGroFac=[1.0], DiscFac=0.93, AgentCount=5000, T_sim=800
)
agent.track_vars = ["aLvl"]
agent.solve()
agent.initialize_sim()
agent.simulate()

assets = agent.history["aLvl"][300:].mean(axis=1)
print(f"Mean assets {assets.mean():.4f}, with noise of {assets.std():.4f} a period")

# %%
# 2. Simulate with less noise
# ---------------------------
#
# Set ``neutral_measure=True``, in the constructor or at any time before
# ``initialize_sim()``. The simulation then draws its shocks under the :term:`neutral
# measure`. The solution does not change.

agent.neutral_measure = True
agent.initialize_sim()
agent.simulate()

assets = agent.history["aLvl"][300:].mean(axis=1)
print(f"Mean assets {assets.mean():.4f}, with noise of {assets.std():.4f} a period")

# %%
# .. warning::
#
#    With ``neutral_measure=True``, a simulated ``pLvl`` is a weight for adding up, and
#    not anybody's income. Means of :term:`levels <level>` stay right. Any other
#    statistic of the history is wrong, and nothing will warn you.
#
# 3. Replace the simulation
# -------------------------
#
# Most scripts simulate only to describe the long run. The :term:`steady state` gives
# that directly. It needs no ``solve()``, and does not depend on ``neutral_measure``.

steady = agent.calc_steady_state()

print(f"Mean assets            {steady.calc_mean('aLvl'):.4f}")
print(f"Mean assets / income   {steady.calc_mean('aNrm'):.4f}")
print(f"Median assets          {steady.calc_quantiles(0.5, 'aLvl'):.4f}")
print(f"Mean MPC               {steady.calc_mpc():.4f}")
print(f"Lorenz shares          {np.round(steady.calc_lorenz_shares([0.5, 0.9]), 4)}")

# %%
# The steady state solves the model on a grid of its own. So it differs a little from
# the simulation, which has the error of HARK's default grid of 48 points. To describe
# HARK's solution instead, and so match the simulation, pass ``use_solution=True``.

harks = agent.calc_steady_state(use_solution=True)
print(f"Mean assets under HARK's solution {harks.calc_mean('aLvl'):.4f}")

# %%
# 4. Solve faster
# ---------------
#
# If you still need ``cFunc``, or HARK's simulation, ``compiled=True`` gives them the
# steady state's accuracy. It selects the :term:`compiled solver`, which is also faster.

agent.solve(compiled=True)
agent.initialize_sim()
agent.simulate()
print(f"Mean assets {agent.history['aLvl'][300:].mean():.4f}")

# %%
# What replaces what
# ------------------
#
# Look up each thing that your script computes from the history:
#
# .. list-table::
#    :header-rows: 1
#
#    * - Your script has
#      - Right with ``neutral_measure=True``?
#      - From the steady state
#    * - ``mean(aLvl)``
#      - Yes
#      - ``calc_mean("aLvl")``
#    * - ``mean(cNrm * pLvl)``
#      - Yes
#      - ``calc_mean("cLvl")``
#    * - ``mean(aNrm)``
#      - No
#      - ``calc_mean("aNrm")``
#    * - ``mean(MPCnow)``
#      - No
#      - ``calc_mpc()``
#    * - ``var(aLvl)``
#      - No
#      - ``calc_variance("aLvl")``
#    * - ``get_percentiles(aLvl)``
#      - No
#      - ``calc_quantiles([0.5])``
#    * - ``get_lorenz_shares(aLvl)``
#      - No
#      - ``calc_lorenz_shares([0.2, 0.4])``
#    * - The richest 1%'s share of ``aLvl``
#      - No
#      - ``calc_top_shares([0.01])``
#    * - ``mean(aLvl)`` by age
#      - Yes
#      - ``calc_profile("age")``
#
# `~hark_pin.SteadyState` has the rest, and :doc:`the life-cycle example
# </gallery/start/plot_life_cycle>` compares the two by age.
#
# What may trip you up
# --------------------
# - If ``PermGroFacAgg`` is not one, as in ``init_lifecycle``, simulated levels have a
#   trend, and the steady state leaves it out. To compare the two, divide the last
#   period's levels by ``agent.PlvlAgg``.
# - The steady state gives newborns the age 0. HARK adds one to ``t_age`` before it
#   records it, so ``t_age == k`` in a history is age ``k - 1``.
# - HARK's stock dictionaries hold ``neutral_measure=False``, so put yours last:
#   ``IndShockConsumerType(**init_lifecycle | {"neutral_measure": True})``.
# - ``make_shock_history()`` draws under the current setting. A history that was drawn
#   under the neutral measure holds the key ``"neutral_measure"``, and an agent refuses
#   a history of the other kind.
# - ``symulate()``, ``make_basic_SSJ()`` and ``calc_impulse_response_manually()`` work
#   from HARK's model files. They ignore ``neutral_measure``, and warn if it is true.
#   The last two need HARK's solver, so they solve a compiled agent again with it, and
#   afterwards put the compiled solution back.
