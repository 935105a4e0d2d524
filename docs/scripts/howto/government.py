"""
Add a government with debt
==========================

A `~hark_pin.Government` spends, borrows and taxes capital income. The market finds the
tax on wages that balances its budget. It works in `~hark_pin.AiyagariMarket`,
`~hark_pin.CSTWMarket` and `~hark_pin.BondMarket`, and :doc:`/explanation/government`
has the equations.

This one spends 20% of output, owes half a period's output, and takes 10% of capital
income.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import AiyagariMarket, Government, PINIndShockConsumerType

agent = PINIndShockConsumerType(cycles=0, LivPrb=[0.95])
government = Government(GovToY=0.2, BondsToY=0.5, CapTaxRte=0.1)
market = AiyagariMarket([agent], DeprRte=0.08, government=government)
indebted = market.solve()
print(f"Return {indebted.R:.4f}, tax on wages {indebted.LbrTaxRte:.1%}")
print(f"Capital {indebted.K:.3f}, debt {indebted.B:.3f}, spending {indebted.G:.3f}")

# %%
# ``R`` and ``wRte`` are what the firm pays, before tax. The agent is given the return
# after tax.
#
# Repay the debt
# --------------
#
# The government's parameters can be shocked in a :doc:`transition <transitions>`.
# Lowering ``BondsToY`` for good would make one period's wages repay all the debt. To
# repay it over 20 periods, also add a temporary shock that holds most of the cut back
# at first. The two are added together.

slowly = {"BondsToY": np.linspace(0.475, 0.0, 20)}
repaying = market.calc_transition(slowly, permanent={"BondsToY": -0.5}, T=100)
print(repaying.series[["K", "B", "LbrTaxRte"]].loc[[0, 1, 10, 30]].round(3))

repaying.plot(variables=["K", "C", "LbrTaxRte"]).set_xlim(0, 60)
plt.show()

# %%
# The tax rises at first, falls as the interest bill shrinks, and drops when the debt is
# gone. The plot gives its change in percentage points. An entry of ``BondsToY`` is for
# the debt issued at that date, so ``B`` first moves at date 1.
#
# :doc:`pensions` shows how to find who gains, and :doc:`an example
# </gallery/research/plot_debt>` compares levels of debt.
