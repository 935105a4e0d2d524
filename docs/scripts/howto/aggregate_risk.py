"""
Solve an economy with aggregate risk
====================================

`~hark_pin.KrusellSmithMarket` finds the :term:`law of motion` by which households
forecast capital; :doc:`/explanation/aggregate_risk` says how. By default it has Krusell
and Smith's two states, which move productivity and unemployment.

Give it HARK's names for aggregate shocks, and it is HARK's ``CobbDouglasEconomy`` or
``CobbDouglasMarkovEconomy`` instead. This economy has permanent and transitory shocks,
and switches between slow and fast growth. The agents are basic consumers, with no
growth of their own.
"""

import matplotlib.pyplot as plt

from hark_pin import KrusellSmithMarket, PINIndShockConsumerType

agent = PINIndShockConsumerType(cycles=0, PermGroFac=[1.0], NewbornTransShk=True)
market = KrusellSmithMarket(
    [agent],
    DeprRte=0.08,
    PermShkAggStd=0.01,
    TranShkAggStd=0.005,
    PermGroFacAgg=[0.995, 1.015],
    MrkvArray=[[0.8, 0.2], [0.1, 0.9]],
    act_T=1200,
    T_discard=200,
)
found = market.solve()
print(found)

found.plot()
plt.show()

# %%
# ``den_haan_max`` is the :term:`Den Haan error`: the largest gap between the two lines,
# over the whole history.
#
# ``found.series`` has that history, divided by permanent productivity ``P``. Multiply
# by ``P`` to put the trend back. ``calc_lorenz_shares``, ``calc_mpc_table`` and
# ``calc_log_std`` average over its dates. To fix prices, as in ``SmallOpenEconomy``,
# give the market ``Rfree`` and ``wRte``.
#
# Sticky expectations
# -------------------
#
# With ``UpdatePrb=0.25``, a quarter of households learn the aggregate state at each
# date. Consumption then responds slowly, so its growth is persistent.

market.UpdatePrb = 0.25
sticky = market.solve()
for name, result in {"Informed": found, "Sticky": sticky}.items():
    slope = result.calc_summary()["dC on dC(-1)"]
    print(f"{name}: the slope of consumption growth on its lag is {slope:.2f}")

# %%
# The law of motion and the decision rules stay those of informed households. Only
# aggregates are followed, so this result has no shares or MPCs.
#
# Calibrate
# ---------

market.UpdatePrb = 1.0
print(f"K/Y is 3 on average at DiscFac = {market.calibrate(KtoY=3.0).DiscFac:.4f}")

# %%
# With Lorenz targets it :doc:`fits a spread of discount factors <calibrate>` too. That
# takes about four solves of the whole economy.
