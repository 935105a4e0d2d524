"""
Send cheques, or start a recession
==================================

These experiments are at given prices. They work for an agent and for a
`~hark_pin.PINPopulation`, with finite lives too. For taxes and debt in equilibrium, see
:doc:`government`. :doc:`The stimulus example </gallery/research/plot_stimulus>` puts
the pieces together.
"""

# %%
# A cheque
# --------
#
# Every household gets 0.5 at date 0, in the units of ``pLvl``, whatever its own income.

import numpy as np

from hark_pin import PINIndShockConsumerType, PINMarkovConsumerType

agent = PINIndShockConsumerType(cycles=0)
flat = agent.calc_transfer_response(0.5, T=8)
print(flat.head(4).round(3))

# %%
# ``C`` and ``A`` are extra consumption and assets per head. ``iMPC``, the
# :term:`intertemporal MPC`, is the share of the cost that is spent at each date.
# ``multiplier`` is the present value of the spending so far, over the cost. Prices are
# given, so it counts only households' own spending.
#
# For a means test, give a function of permanent income. A negative amount is a tax. One
# that would push households below their borrowing limit is refused, unless under 0.01%
# of it goes unpaid.

tested = agent.calc_transfer_response(lambda pLvl: 0.5 * np.clip(3 - pLvl, 0, 1), T=8)
print(f"It costs {tested['cost'][0]:.3f}; {tested['iMPC'][0]:.1%} is spent at once.")

# %%
# A recession
# -----------
#
# HARK keeps mean transitory income at one. So a higher ``UnempPrb`` alone raises the
# pay of the employed, and a higher ``IncUnemp`` alone is paid for by them. For income
# to fall, lower ``wage`` too, which multiplies all of it. These three shocks raise
# unemployment, and leave both pay and benefits as they were.

jobless = agent.UnempPrb + 0.05 * 0.7 ** np.arange(8)
pay = (1 - agent.UnempPrb * agent.IncUnemp) / (1 - agent.UnempPrb)
income = (1 - jobless) * pay + jobless * agent.IncUnemp
slump = {
    "UnempPrb": jobless - agent.UnempPrb,
    "wage": income - 1,
    "IncUnemp": agent.IncUnemp / income - agent.IncUnemp,
}
print(agent.calc_path(slump, T=40).head(3).round(4))

# %%
# The columns are assets, consumption, permanent income and earnings, each over
# permanent income in the steady state.
#
# A cheque that is announced, or paid in a recession
# --------------------------------------------------
#
# With ``date``, households learn of the cheque at date 0, and everyone who is alive at
# the later date gets it. A means test is on permanent income then. With ``shocks``, the
# result is the effect of the cheque alone: the recession with it, less the recession
# without it. The two can be combined.

announced = agent.calc_transfer_response(0.5, T=8, date=2)
print("Spent at dates 0 to 3:", announced["iMPC"][:4].round(3).tolist())

in_recession = agent.calc_transfer_response(0.5, T=8, shocks=slump)
print(f"Spent at once in a recession: {in_recession['iMPC'][0]:.1%}")

# %%
# An announced cheque :doc:`needs a grid of incomes </explanation/dynamics>`, and takes
# about a second. It takes several for a long life, a late date or a means test with a
# cliff. It needs the :term:`compiled solver`, and households that choose neither hours
# nor a portfolio.
#
# The splurge
# -----------
#
# In the data, even the rich spend much of a cheque at once. To match that, Carroll,
# Crawley, Du, Frankovic and Tretvoll (*Welfare and Spending Effects of Consumption
# Stimulus Policies*) have households spend a fixed share of each period's income, and
# plan with the rest.

eager = PINIndShockConsumerType(cycles=0, Splurge=0.25)
print(f"Spent at once: {eager.calc_transfer_response(0.5, T=8)['iMPC'][0]:.1%}")

# %%
# The share is of labour income, benefits, pensions and cheques, and not of interest.
# ``cFunc`` gives planned consumption, as a function of the cash that the splurge
# leaves. Everything else includes the splurge: ``cNrm`` and ``mNrm`` in a simulation,
# aggregates, MPCs and welfare.
#
# Shock one Markov state
# ----------------------
#
# ``(name, state)`` shocks a parameter in one state. ``("MrkvArray", i, j)`` raises the
# chance of going from state ``i`` to ``j``, at the expense of staying.
# ``("wage", state)`` shocks one state's income, also if you built ``IncShkDstn``.

switcher = PINMarkovConsumerType(cycles=0)
for shock in [("wage", 1), ("MrkvArray", 0, 1)]:
    CJac, _ = switcher.calc_jacobian(shock, T=40)
    print(f"{shock} at date 1 moves consumption at date 0 by {CJac[0, 1]:.4f}")

# %%
# For a large shock, add a matrix to the chain at each date. ``moved`` also shifts
# households at date 0. Here a tenth of those in state 1 are put in state 0, where
# income grows more slowly.

worse = np.array([[0.0, 0.0], [0.05, -0.05]])  # The new matrix less the old.
moved = [[1.0, 0.0], [0.1, 0.9]]
slowdown = switcher.calc_path({"MrkvArray": [worse] * 4}, T=40, moved=moved)
print(slowdown.head(3).round(4))

# %%
# A credit crunch
# ---------------
#
# The borrowing limit at a date applies to the assets held at its end. A :term:`natural
# borrowing limit` moves with the incomes and returns that set it.

debtor = PINIndShockConsumerType(cycles=0, BoroCnstArt=-0.5)
crunch = debtor.calc_path({"BoroCnstArt": 0.1 * 0.8 ** np.arange(20)}, T=40)
print(f"Consumption is {crunch['C'][0]:.3f} at first, and {crunch['C'][39]:.3f} later.")

# %%
# :doc:`An example </gallery/research/plot_credit_crunch>` lets the interest rate
# respond.
