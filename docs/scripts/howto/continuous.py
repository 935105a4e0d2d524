"""
Work in continuous time
=======================

`~hark_pin.PINContinuousTimeConsumerType` has a permanent income that follows a
geometric Brownian motion, and a transitory income that jumps between a few levels. Its
parameters are rates per unit of time; :doc:`/explanation/continuous` gives the
equations. It has a :term:`steady state` and goes in a market like any other agent, but
has no Jacobians or paths.
"""

from hark_pin import AiyagariMarket, PINContinuousTimeConsumerType

agent = PINContinuousTimeConsumerType(PermShkVol=0.1, IncLevels=[0.3, 1.05])
agent.solve()
steady = agent.calc_steady_state()
print(f"Assets {steady.A:.3f}, Gini of wealth {steady.calc_gini():.3f}")

equilibrium = AiyagariMarket([agent], DeprRte=0.08).solve()
print(f"In equilibrium the interest rate is {equilibrium.R - 1:.2%}")

# %%
# ``initialize_sim()`` and ``simulate()`` work as in HARK, with one unit of time for a
# period.
