"""
Declare a household of your own
===============================

This page writes a household that HARK lacks, as two short functions. The result is an
agent type with steady states, :term:`Jacobians <Jacobian>`, markets and welfare. You
write no solver, no grid and no derivative.

The household has one unit of time, and works :math:`n` of it. Its utility is
Cobb-Douglas in consumption and leisure:

.. math::

   u = \\frac{\\left(c \\, (1 - n)^{\\chi}\\right)^{1 - \\gamma}}{1 - \\gamma} ,
   \\qquad a + c = b + w \\theta n + \\tau \\theta .

Here :math:`b` is last period's assets with their return, :math:`w` the wage,
:math:`\\theta` productivity, and :math:`\\tau` a pension. All amounts are
:term:`normalised` by permanent income.
"""

# %%
# 1. The two functions
# --------------------
#
# ``backward`` turns what is expected of tomorrow into today's plan. It is the
# endogenous grid method, in numpy. Call the discounted marginal value of assets
# :math:`q`. One who does not work consumes :math:`q^{-1 / \gamma}`. One who works takes
# the leisure :math:`\chi c / (w \theta)`, and so consumes a multiple of
# :math:`q^{-1 / \sigma}`, where :math:`\sigma = \gamma + \chi (\gamma - 1)`.
#
# ``step`` takes one household through a period, and numba compiles it. It follows the
# plan, keeps the budget, and reports its marginal value of last period's assets.

import matplotlib.pyplot as plt
import numpy as np

import hark_pin as pin


def backward(expected, grids, p):
    q = p.DiscFac * p.LivPrb * expected.vP
    sigma = p.CRRA + p.LsrWeight * (p.CRRA - 1)
    return {"idle": grids.aNrm + q ** (-1 / p.CRRA), "urge": q ** (-1 / sigma)}


def step(plan, state, shock, p, out):
    chi, curve = p.LsrWeight, p.LsrWeight * (p.CRRA - 1)
    pay, pension = p.wage * shock.TranShk, p.Transfer * shock.TranShk
    unearned = state.bNrm + pension
    out.aNrm = pin.interpolate(unearned, plan.idle, plan.aNrm)
    out.cNrm, out.Lbr = unearned - out.aNrm, 0.0
    if chi * out.cNrm < pay:  # The first hour is worth working.
        # It spends tilt * urge on goods and leisure together.
        tilt = (1 + chi) * (pay / chi) ** (curve / (p.CRRA + curve))
        out.aNrm = pin.interpolate(
            unearned + pay, plan.aNrm, plan.aNrm, tilt, plan.urge
        )
        out.cNrm = (unearned + pay - out.aNrm) / (1 + chi)
        out.Lbr = 1 - chi * out.cNrm / pay
    out.LbrEff, out.yNrm = out.Lbr * shock.TranShk, pay * out.Lbr + pension
    out.vP = p.Rfree * out.cNrm**-p.CRRA * (1 - out.Lbr) ** -curve


def utility(out, p):
    return (out.cNrm * (1 - out.Lbr) ** p.LsrWeight) ** (1 - p.CRRA) / (1 - p.CRRA)


class Worker(pin.PINDeclaredConsumerType):
    household_model = pin.HouseholdModel(
        backward,
        step,
        expected={"vP": lambda p: -p.CRRA},
        parameters={"LsrWeight": 1.0, "wage": 1.0, "Transfer": 0.0},
        outputs=["Lbr", "LbrEff", "yNrm"],
        utility=utility,
    )


# %%
# ``expected`` says how ``vP`` grows with permanent income: as its power ``-CRRA``.
# The names ``wage``, ``Transfer`` and ``LbrEff`` tell a market what to set, and what
# its firm pays for. `~hark_pin.HouseholdModel` lists all that the functions get.
#
# 2. A life with persistent income and a pension
# ----------------------------------------------
#
# Ages, deaths and income come from the usual parameters. Those of the model may be
# lists by age. These households can work for 30 years, and then draw a pension for 15.

ages, retire = 45, 30
life = pin.make_ar1_parameters(
    0.9, 0.3, 5, T_cycle=ages, LivPrb=[0.995] * (ages - 1) + [0.0], Rfree=1.03
)
life |= {"cycles": 1, "CRRA": 2.0, "DiscFac": 0.98, "aGridTolerance": 1e-3}
is_retired = np.arange(ages) >= retire
agent = Worker(**life, wage=list(1.0 * ~is_retired), Transfer=list(0.2 * is_retired))
steady = agent.calc_steady_state()
print(f"Assets {steady.A:.3f}, consumption {steady.C:.3f}, labour {steady.L:.3f}")

titles = {"aNrm": "Assets", "cNrm": "Consumption", "Lbr": "Share of time at work"}
_, axes = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
for ax, (name, title) in zip(axes, titles.items()):
    ax.plot([steady.select(age=age).calc_mean(name) for age in range(ages)])
    ax.set(title=title, xlabel="Years since entering work", ylim=(0, None))
plt.show()

# %%
# Consumption drops at retirement, since leisure then takes its place.
#
# 3. Jacobians, and a market
# --------------------------
#
# Any parameter can be shocked. This is how labour responds to news that leisure will be
# worth more at date 2.

(LbrJac,) = agent.calc_jacobian("LsrWeight", T=5, outputs=["L"])
print(LbrJac[:, 2].round(3))

# %%
# In a market the firm sets the wage, and a `~hark_pin.Government` pays the pension of
# those past ``T_retire``, who then do not work.


def solve_economy(pension):
    government = pin.Government(PensionRte=pension)
    worker = Worker(**life, T_retire=retire)
    return pin.AiyagariMarket([worker], DeprRte=0.08, government=government).solve()


low, high = solve_economy(0.1), solve_economy(0.2)
print(f"Capital falls from {low.K:.3f} to {high.K:.3f}")
gain = low.steady_state.calc_consumption_equivalent(high.steady_state, at="birth")
print(f"A newborn's gain from the higher pension: {gain:.2%} of consumption")

# %%
# 4. If you make a mistake
# ------------------------
#
# Before it solves, hark_pin tries both functions. It checks their shapes, the budget,
# and that the model :term:`scales <scaling>`. Here the degree of ``vP`` is wrong.


class Mistaken(pin.PINDeclaredConsumerType):
    household_model = pin.HouseholdModel(
        backward,
        step,
        expected={"vP": -1.0},
        parameters={"LsrWeight": 1.0, "wage": 1.0, "Transfer": 0.0},
        outputs=["Lbr", "LbrEff", "yNrm"],
    )


try:
    Mistaken(**life).solve()
except pin.UnsupportedModelError as error:
    print(error)

# %%
# It cannot check that your first-order conditions are right, so compare a special case
# with a type that you trust.
#
# Keep ``step`` local: let it read a plan only near the assets that it chooses, as
# `~hark_pin.interpolate` does. Other steps give the right answers too, but their
# Jacobians take tens of times as long.
