"""
Fit the distribution of wealth
==============================

With one discount factor, a buffer-stock model has far less inequality of wealth than
the data. :term:`cstwMPC` closes the gap with a uniform spread of discount factors, held
as seven :term:`types <type>`. This page fits that model to the :term:`SCF`, with a
household of your own.

Two numbers are fitted. The *centre* of the discount factors meets a target for
aggregate wealth. Their *spread*, which is half the width of their range, brings the
:term:`Lorenz shares <Lorenz share>` as near to the data as it can. The types stand at
the midpoints of equal parts of that range.
"""

# %%
# Fit the SCF
# -----------
#
# Give `~hark_pin.CSTWMarket` one agent, and it makes the types. This one is quarterly,
# so its target of 10.26 is capital over a quarter's output; in an annual model the same
# economy has 2.565. The Lorenz targets are by default those of the SCF sample that HARK
# ships. Its poorest fifth are in debt, so a household that cannot borrow will not meet
# the first target.

import matplotlib.pyplot as plt
import pandas as pd

from hark_pin import CSTWMarket, PINIndShockConsumerType, PINPopulation


def make_household():
    return PINIndShockConsumerType(
        cycles=0,
        CRRA=1.5,
        Rfree=[1.01],
        LivPrb=[1 - 1 / 160],
        PermGroFac=[1.0],
        PermShkStd=[0.06],
        TranShkStd=[0.2],
    )


market = CSTWMarket([make_household()], TypeCount=7, CapShare=0.36, DeprRte=0.025)
fit = market.calibrate(KtoY=10.26)
print(fit)

fit.plot()
plt.show()

# %%
# The market is left solved at the fitted values. Its ``agents`` are the types, and
# ``fit.steady_state`` describes them all together.

steady = fit.steady_state
print("Discount factors:", *(f"{agent.DiscFac:.4f}" for agent in market.agents))
print(f"Gini of wealth: {steady.calc_gini():.3f}")
print(f"Share of the richest 1%: {steady.calc_top_shares(0.01):.1%}")
print(f"Mean annual MPC: {steady.calc_mpc(periods=4):.3f}")

# %%
# Here are the MPCs by fifth of wealth, from the poorest up. ``periods_per_year`` adds
# the column ``annual``.

print(steady.calc_mpc_by("aLvl", count=5, periods_per_year=4).round(3))

# %%
# Use your own data
# -----------------
#
# Give the targets as shares, which are fractions counted from the poorest. Here the
# poorest half hold 5% of wealth, and the poorest 90% hold 35%.

fit = market.calibrate(KtoY=10.26, lorenz_targets=[0.05, 0.35], percentiles=[0.5, 0.9])
print(f"Spread {fit.DiscFacSpread:.4f}, shares {fit.lorenz_shares.round(3)}")

# %%
# Or give a sample of wealth, in any units, with its weights.

survey = pd.DataFrame({"wealth": [2, 7, 16, 40, 200], "weight": [3, 2, 2, 2, 1]})
fit = market.calibrate(KtoY=10.26, wealth=survey["wealth"], weights=survey["weight"])
print(f"Spread {fit.DiscFacSpread:.4f}, distance from the targets {fit.distance:.3f}")

# %%
# Fit at a given interest rate
# ----------------------------
#
# In a market, the target for capital fixes the return :doc:`through the firm
# </explanation/markets>`, and the agent's ``Rfree`` is replaced. To keep your own
# ``Rfree``, fit a :doc:`population <populations>` instead. Its target, ``AtoY``, is
# assets over a period's labour income. In a market or a population, the spread is
# fitted if you give Lorenz targets or a sample of wealth, or if the discount factors
# are already spread. ``fit_spread`` overrides that.

people = PINPopulation([make_household()])
fit = people.calibrate(AtoY=10.26, fit_spread=True)
print(f"Centre {fit.DiscFac:.4f}, spread {fit.DiscFacSpread:.4f}")

# %%
# A market takes a target over labour income too, with ``KtoY_over="labour_income"``.
#
# If the fit fails
# ----------------
#
# A target for wealth that no discount factor reaches raises
# `~hark_pin.NoEquilibriumError`. If the spread is fitted and the Lorenz targets are
# still missed by a distance of over 0.05, you get a warning, with the best fit.
# :doc:`The example </gallery/start/plot_fit_the_scf>` fits cstwMPC's own calibration,
# and compares its MPCs.
