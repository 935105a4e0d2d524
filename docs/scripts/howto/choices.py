"""
Add hours, bequests or a portfolio
==================================

These three households have the :term:`compiled solver`, as the basic one does.
:doc:`/explanation/choices` has their equations, and :doc:`/reference/support` says
which tools apply to each.
"""

# %%
# Hours
# -----
#
# `~hark_pin.PINHoursConsumerType` chooses how much to work in each period. It takes the
# basic agent's parameters, and also the elasticity of hours ``Frisch``, the cost of
# work ``LbrDisutil``, and ``wage``.

import numpy as np

from hark_pin import (
    AiyagariMarket,
    Government,
    PINBequestWarmGlowConsumerType,
    PINHoursConsumerType,
    PINPortfolioConsumerType,
)

worker = PINHoursConsumerType(cycles=0, LivPrb=[0.95], Frisch=0.5, LbrDisutil=1.0)
steady = worker.calc_steady_state()
print(f"Assets {steady.A:.3f}, labour {steady.L:.3f}")
print(f"Mean hours {steady.calc_mean('Lbr'):.3f}")

CJac, LJac = worker.calc_jacobian("wage", T=20, outputs=("C", "L"))
print(f"Labour's response to a wage that is higher for one period: {LJac[0, 0]:.3f}")

# %%
# ``Lbr`` is hours. ``L`` is hours times productivity, per unit of permanent income. It
# leaves out the wage, while ``A`` and ``C`` include it.
# ``solution[t].LbrFunc(bNrm, TranShk)`` gives hours from the assets that a household
# brings, with their interest, and its transitory shock.
#
# For persistent productivity, pass the parameters of a Markov chain to the same class,
# such as those of `~hark_pin.make_ar1_parameters`. :doc:`The HANK example
# </gallery/research/plot_hank_hours>` does so.
#
# A market pays the agent its wage after tax, and clears labour as well as capital or
# bonds.

market = AiyagariMarket([worker], DeprRte=0.08, government=Government(GovToY=0.2))
found = market.solve()
print(f"Capital {found.K:.3f}, labour {found.L:.3f}, tax {found.LbrTaxRte:.3f}")

# %%
# The market sets ``worker.wage``. It refuses a ``wage`` that differs by age or state,
# and a ``Transfer``, which nobody in it would pay.
#
# Retirement
# ----------
#
# ``T_retire`` changes the shocks to income, as in HARK, and does not stop anyone from
# working. To stop work at an age, make ``LbrDisutil`` infinite from there on, and pay a
# pension through ``Transfer``. A ``wage`` of 0 stops work too, but leaves no Jacobian
# in the wage.

ages = 6
life = {
    "T_cycle": ages,
    "LivPrb": [1.0] * (ages - 1) + [0.0],
    "Rfree": [1.1] * ages,
    "PermGroFac": [1.0] * ages,
    "PermShkStd": [0.1] * ages,
    "TranShkStd": [0.1] * ages,
}
retiring = PINHoursConsumerType(
    **life, LbrDisutil=[1.0] * 4 + [np.inf] * 2, Transfer=[0.0] * 4 + [0.4] * 2
)
hours = retiring.calc_steady_state().calc_quantile_profile(0.5, "Lbr")
print(hours.rename(columns={0.5: "median hours"}).round(3))

# %%
# In a market, leave both alone and give the government :doc:`a pension <pensions>` to
# pay. Its pensioners do not work.
#
# Bequests
# --------
#
# `~hark_pin.PINBequestWarmGlowConsumerType` takes HARK's parameters.

giver = PINBequestWarmGlowConsumerType(**life, BeqMPC=0.3, BeqInt=0.2)
steady = giver.calc_steady_state()
print(f"Assets {steady.A:.3f}; left at the last age, {steady.select(age=5).A:.3f}")

# %%
# HARK derives ``BeqFac`` and ``BeqShift`` from ``BeqMPC``, ``BeqInt`` and ``CRRA``.
# :doc:`The estimation example </gallery/research/plot_estimation>` fits them to the
# wealth of the old.
#
# Nobody inherits. In a market, estates leave the economy, as :term:`leakage`. Set
# ``annuities=False`` there, or the survivors get the assets of the dead while the dying
# still enjoy leaving them.
#
# A portfolio
# -----------
#
# `~hark_pin.PINPortfolioConsumerType` chooses the share of its assets that is risky,
# and `~hark_pin.PINRiskyAssetConsumerType` holds the share ``RiskyShareFixed``. A
# steady state needs each household to draw its own return, which is
# ``sim_common_Rrisky=False``.

investor = PINPortfolioConsumerType(cycles=0, CRRA=6.0, sim_common_Rrisky=False)
investor.solve(compiled=True)
shares = investor.solution[0].ShareFuncAdj(np.array([2.0, 10.0, 50.0]))
print(f"The risky share at cash of 2, 10 and 50: {shares.round(3)}")
print(f"Its mean: {investor.calc_steady_state().calc_mean('Share'):.3f}")

# %%
# The share can be any number from 0 to 1, and not only one of HARK's ``ShareCount``.
# For both a portfolio and bequests, put `~hark_pin.NeutralMeasureMixin` before HARK's
# ``BequestWarmGlowPortfolioType``; that class has the compiled solver too. :doc:`The
# example </gallery/research/plot_portfolio>` follows the share over a life.
