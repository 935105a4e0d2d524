"""
Pool several types
==================

A `~hark_pin.PINPopulation` holds several :term:`types <type>` of household, and
describes them together. Each keeps its own return, and there is no firm. Here 60% of
each cohort leave after school, and 40% go to college, earn more and live longer.
"""

from hark_pin import BondMarket, PINIndShockConsumerType, PINPopulation

school = PINIndShockConsumerType(cycles=0, LivPrb=[0.97], PermGroFac=[1.0])
college = PINIndShockConsumerType(
    cycles=0, LivPrb=[0.98], PermGroFac=[1.01], pLogInitMean=0.4
)
groups = PINPopulation([school, college], birth_weights=[0.6, 0.4])

steady = groups.calc_steady_state()
print(f"Gini of wealth: {steady.calc_gini():.3f}")
print(f"Among college graduates: {steady.select(type=1).calc_gini():.3f}")
print(steady.calc_profile("type").round(3))

# %%
# The table's first column gives shares of the living. They differ from
# ``birth_weights`` when lives do: here 40% of births make half of the population. To
# fix the shares of the living instead, give ``type_weights``.
#
# HARK's ``AgentPopulation`` may stand in for the list, once its distributions are
# discrete. Its types are weighted by their probabilities.
#
# Spread a parameter
# ------------------
#
# `~hark_pin.PINPopulation.spread` copies every agent at several values of a parameter.
# `~hark_pin.PINPopulation.calibrate` then :doc:`fits the discount factors <calibrate>`:
# their centre to assets over labour income, and their spread to the shares of wealth
# that the poorest 20, 40, 60 and 80% hold.

people = groups.spread("DiscFac", 0.95, 0.01, count=3)  # Six types.
print(people.calibrate(AtoY=2.0, lorenz_targets=[0.01, 0.05, 0.13, 0.31]))

# %%
# Put them in a market
# --------------------
#
# Every market takes a population in place of a list of agents, and then sets their
# returns. In this one they hold public debt of half a period's income, and a tax on
# labour pays its interest.

bonds = BondMarket(groups, BondsToY=0.5).solve()
print(f"The return is {bonds.R:.4f}, and the tax {bonds.tax_rate:.2%}")
