"""
Get Jacobians for a class that you wrote
========================================

This page starts from a HARK class with its own solver and its own simulation step, and
ends with its :term:`Jacobians <Jacobian>`. You add one line to the class, and write no
derivatives.

The example is a household that pays a tax :math:`\\tau` on consumption. Out of cash on
hand :math:`m` it consumes :math:`c`, and keeps the assets

.. math::

   a = m - (1 + \\tau) \\, c .

A unit of cash buys :math:`1 / (1 + \\tau)` goods, so its marginal value is
:math:`v'(m) = c^{-\\gamma} / (1 + \\tau)`. The rest is as in HARK's
``IndShockConsumerType``. We will ask what happens when a higher tax is announced in
advance.
"""

# %%
# 1. Your class, in plain HARK
# ----------------------------
#
# The solver is one step of the endogenous grid method. HARK fills each argument from
# the agent's attribute of that name. Aggregates come from the simulation steps, and not
# from the solver, so the tax must be in ``get_poststates`` too. Nothing checks that the
# two have the same budget.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.ConsumptionSaving.ConsIndShockModel import (
    ConsumerSolution,
    IndShockConsumerType,
)
from HARK.interpolation import LinearInterp

from hark_pin import NeutralMeasureMixin


def solve_taxed(
    solution_next,
    IncShkDstn,
    LivPrb,
    DiscFac,
    CRRA,
    Rfree,
    PermGroFac,
    aXtraGrid,
    ConsTaxRte,
):
    price = 1.0 + ConsTaxRte
    assets = np.append(0.0, aXtraGrid)
    growth, income = PermGroFac * IncShkDstn.atoms[0], IncShkDstn.atoms[1]

    cash_next = Rfree * assets[:, None] / growth + income
    marginal_next = growth**-CRRA * solution_next.vPfunc(cash_next)
    marginal = DiscFac * LivPrb * Rfree * marginal_next @ IncShkDstn.pmv
    consumption = (price * marginal) ** (-1.0 / CRRA)
    cash = assets + price * consumption

    cFunc = LinearInterp(np.append(0.0, cash), np.append(0.0, consumption))
    solution = ConsumerSolution(cFunc, vPfunc=lambda m: cFunc(m) ** -CRRA / price)
    solution.mNrmMin, solution.distance_criteria = 0.0, ["cFunc"]
    return solution


class TaxedConsumerType(IndShockConsumerType):
    default_ = IndShockConsumerType.default_ | {"solver": solve_taxed}
    time_inv_ = [*IndShockConsumerType.time_inv_, "ConsTaxRte"]

    def get_poststates(self):
        spending = (1.0 + self.ConsTaxRte) * self.controls["cNrm"]
        self.state_now["aNrm"] = self.state_now["mNrm"] - spending
        self.state_now["aLvl"] = self.state_now["aNrm"] * self.state_now["pLvl"]

    def post_solve(self):
        """Skip HARK's search for target wealth, which knows nothing of the tax."""


# %%
# 2. Add the mixin
# ----------------
#
# Put `~hark_pin.NeutralMeasureMixin` first among the bases. This works for any subclass
# of ``IndShockConsumerType`` whose model :term:`scales <scaling>` with permanent
# income.


class PINTaxedConsumerType(NeutralMeasureMixin, TaxedConsumerType):
    pass


# %%
# 3. Check the steady state
# -------------------------
#
# hark_pin runs your solver on copies of the agent, and makes their ``aXtraGrid`` finer
# and wider until the answer settles.

parameters = {"cycles": 0, "ConsTaxRte": 0.2, "PermGroFac": [1.0]}
agent = PINTaxedConsumerType(**parameters)
steady = agent.calc_steady_state()

# %%
# The :term:`steady state` comes from running your own simulation steps once, from every
# point of a grid and for every shock. An ordinary simulation should agree with it, up
# to noise and the error of HARK's default grid, which is about 1%.

agent.solve()
agent.AgentCount, agent.T_sim, agent.track_vars = 5000, 600, ["aLvl"]
agent.initialize_sim()
agent.simulate()
print(f"Mean assets, computed:  {steady.A * steady.P:.3f}")
print(f"Mean assets, simulated: {agent.history['aLvl'][300:].mean():.3f}")

# %%
# 4. Ask for Jacobians
# --------------------
#
# You can name any number that your solver or your steps read, and HARK's own, such as
# ``"Rfree"``. Entry ``[t, s]`` is the response of aggregate consumption, or of assets,
# at date ``t`` to a unit added to the parameter at date ``s`` alone. Households learn
# of it at date 0.
#
# A parameter that changes cash on hand, such as a return, has the date at which the
# cash arrives. Any other, such as this tax or a taste for wealth, has the date of the
# period whose solver gets it. :doc:`/reference/own_types` has the full rule.

CJac, AJac = agent.calc_jacobian("ConsTaxRte", T=20)
print(pd.DataFrame(CJac[:5, :5]).rename_axis(index="t", columns="s").round(3))

# %%
# Consumption falls most at the date of the tax, on the diagonal. It also falls before
# that date, because with ``CRRA=2`` households save to pay for the dearer goods.
#
# It is good practice to check a case that you can solve by hand. With log utility,
# spending does not depend on the tax. So the diagonal should be
# :math:`-C / (1 + \tau)`, and every other entry zero.

log_agent = PINTaxedConsumerType(**parameters, CRRA=1.0)
by_hand = -log_agent.calc_steady_state().C / 1.2 * np.eye(5)
computed, _ = log_agent.calc_jacobian("ConsTaxRte", T=5)
print(f"The largest gap to the closed form: {np.abs(computed - by_hand).max():.0e}")

# %%
# 5. Use them
# -----------
#
# Suppose that the tax will be 2 points higher from date 4 to date 11. The Jacobian
# times that shock is the response to first order. ``calc_path`` solves for the response
# at the shock's full size, which is a check.

shock = np.zeros(20)
shock[4:12] = 0.02
linear = CJac @ shock
nonlinear = agent.calc_path({"ConsTaxRte": shock}, T=20)["C"] - steady.C

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.axvspan(3.5, 11.5, color="0.92", label="The tax is higher")
ax.plot(100 * linear / steady.C, label="From the Jacobian")
ax.plot(100 * nonlinear / steady.C, "k.", label="From calc_path")
ax.set(xlabel="Date", ylabel="Consumption, % from steady state", xticks=range(0, 20, 2))
ax.legend()
plt.show()

# %%
# What else you get
# -----------------
#
# The class also has wealth shares, MPCs, welfare, :doc:`cheques <policy>`, :doc:`fits
# <calibrate>` and a :doc:`block for sequence-jacobian <jacobians>`. All of them run
# your solver, so they take seconds where the :term:`compiled solver` takes
# milliseconds.
#
# If your class draws shocks of its own or has a second state, read :doc:`own_steps`
# next. :doc:`/reference/own_types` says what a class may do.
