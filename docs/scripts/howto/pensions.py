"""
Reform pensions, and see who gains
==================================

This page builds an economy of overlapping generations, halves its pension, and finds
what each cohort gains or loses. :doc:`/explanation/government` has the equations.
"""

# %%
# 1. A life that ends
# -------------------
#
# Here a period is five years, and a life has 12 of them. Newborns have age 0, and those
# older than ``T_retire`` are retired, so ``T_retire=7`` gives eight ages of work. Entry
# ``t`` of each list is for the move from age ``t`` to the next, and ``LivPrb`` ends
# with 0. As in HARK, entry 0 also applies :doc:`at birth </explanation/newborns>`. The
# market will replace ``Rfree``.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin import AiyagariMarket, Government, PINIndShockConsumerType

life = {
    "T_cycle": 12,
    "DiscFac": 0.9,
    "LivPrb": [0.99] * 8 + [0.8] * 3 + [0.0],
    "Rfree": [1.0] * 12,
    "PermGroFac": [1.0] * 12,
    "PermShkStd": [0.2] * 12,
    "TranShkStd": [0.1] * 12,
    "UnempPrbRet": 0.0,
}
agent = PINIndShockConsumerType(**life, T_retire=7)

# %%
# 2. A government that pays pensions
# ----------------------------------
#
# With ``PensionRte=0.4``, the retired supply no labour. They get 40% of today's wage,
# times their own permanent income. The market finds the tax on wages that pays for it.
#
# So leave the drop in income at retirement out of ``PermGroFac``. If yours already has
# one, the two multiply. With no ``PensionRte``, the tax pays just the pensions that you
# wrote.

market = AiyagariMarket([agent], DeprRte=0.3, government=Government(PensionRte=0.4))

# %%
# 3. The reform
# -------------
#
# A shock is *added* to a parameter, so -0.2 takes the pension from 40% of the wage to
# 20%. It comes as a surprise at date 0. ``T`` is the number of dates to report.

reform = market.calc_transition(permanent={"PensionRte": -0.2}, T=40)

ends = {"before": reform.before, "after": reform.after}
table = pd.DataFrame({name: end.to_frame()["value"] for name, end in ends.items()})
print(table.loc[["K", "R", "wRte", "LbrTaxRte"]].round(3))

# %%
# Households save more, so capital and the wage rise, and the tax on wages halves.
# ``reform.series`` has every date.
#
# 4. Who gains
# ------------
#
# Gains are :term:`consumption equivalents <consumption equivalent>`, by date of birth.
# Those born at -8 have just retired when the news comes, and those born at 0 are
# newborn.

gains = reform.calc_welfare_by_cohort()
for birth in (-8, -4, 0, 30):
    print(f"Born at {birth:>2}: {gains.loc[birth]:+.1%}")

reform.plot_welfare_by_cohort().set_xlim(-12, 20)
plt.show()

# %%
# Later generations gain, and those who have already paid for the old pension lose. A
# comparison of the two steady states would show only the winners:

old, new = reform.before.steady_state, reform.after.steady_state
print(f"A newborn gains {old.calc_consumption_equivalent(new, at='birth'):.1%}")

# %%
# 5. Phase it in
# --------------
#
# To cut the pension gradually, add a temporary shock that offsets the cut at first.
# Here the pension is still 0.4 at date 0, and reaches 0.2 at date 6. For a cut that is
# announced now and comes all at once at date 2, the offset would be ``[0.2, 0.2]``.

offset = {"PensionRte": np.linspace(0.2, 0.0, 7)}
gradual = market.calc_transition(offset, permanent={"PensionRte": -0.2}, T=40)
for name, path in {"At once": reform, "Phased in": gradual}.items():
    gains = path.calc_welfare_by_cohort()
    print(f"{name}: the worst off are born at {gains.idxmin()}, {gains.min():+.1%}")

# %%
# 6. Raise the retirement age instead
# -----------------------------------
#
# ``T_retire`` cannot be shocked. Build the reformed economy as a second market, and
# start its path from the old equilibrium. The change then comes at date 0, and sends
# the youngest pensioners back to work; it cannot be announced in advance.

later = PINIndShockConsumerType(**life, T_retire=8)
reformed = AiyagariMarket([later], DeprRte=0.3, government=Government(PensionRte=0.4))
path = reformed.calc_transition(initial=reform.before, T=40)
print(f"The tax on wages falls to {path.after.LbrTaxRte:.1%}.")
print(f"Born at -8: {path.calc_welfare_by_cohort().loc[-8]:+.1%}")

# %%
# The gains are measured against ``initial``, which is also ``path.before``.
#
# Those who must work longer seem to gain most, because work costs this household no
# utility. To count that cost, use a household that :doc:`chooses its hours <choices>`.
#
# What may trip you up
# --------------------
#
# - After a solve, the agent's ``IncShkDstn`` holds the pension, so that ``simulate()``
#   pays it. A market always starts from the shocks that you gave, and ``update()``
#   builds them without the pension.
# - With several :term:`types <type>`, ``calc_welfare_by_cohort(type=0)`` gives the
#   gains of the first alone.
#
# :doc:`The example </gallery/research/plot_pension_reform>` cuts the pension in an
# annual life of 60 ages.
