"""
Follow a market through a transition
====================================

``calc_transition`` finds the prices that clear a market at every date, after news at
date 0. :doc:`/explanation/dynamics` has the method. The economy here is a ready-made
one, that of Harmenberg's paper, and any `~hark_pin.AiyagariMarket` works alike.
"""

# %%
# A shock that fades
# ------------------
#
# For each parameter, give what is *added* to it at each date. After your list ends,
# nothing is added.

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import BondMarket, PINIndShockConsumerType
from hark_pin.calibrations import make_harmenberg_paper

market = make_harmenberg_paper()
boom = market.calc_transition({"TFP": 0.01 * 0.9 ** np.arange(200)})
print(boom.series[["K", "Y", "C", "R", "wRte"]].head(4).round(4))

boom.plot().set_xlim(0, 80)
plt.show()

# %%
# ``K`` at date ``t`` is the capital that is used then. It was saved at ``t - 1``, so it
# first moves at date 1.
#
# A change for good
# -----------------
#
# ``permanent`` is added at every date. ``before`` and ``after`` are the equilibria at
# the two ends. The path goes on until the economy has settled, unless you ask for the
# first ``T`` dates.

patient = market.calc_transition(permanent={"DiscFac": 0.002})
print(f"Capital goes from {patient.before.K:.2f} to {patient.after.K:.2f}.")
print(f"The market clears at every date to {patient.residual:.0e}.")

# %%
# Another starting point
# ----------------------
#
# ``initial`` is another equilibrium, or a number that multiplies everyone's assets.
# ``linear=True`` gives the response to first order, which is quicker.

recovery = market.calc_transition(initial=0.8, linear=True)
capital = recovery.series["K"] / recovery.after.K
print(f"Capital is {capital[0]:.0%} of normal at first, {capital[20]:.0%} at date 20.")

# %%
# A bond market
# -------------
#
# A `~hark_pin.BondMarket` has the same method. Here the government issues extra debt
# for a while, and the tax on wages balances its budget at each date.

bonds = BondMarket([PINIndShockConsumerType(cycles=0, LivPrb=[0.95])], BondsToY=0.5)
deficit = bonds.calc_transition({"BondsToY": 0.05 * 0.8 ** np.arange(60)}, T=150)
print(deficit.series[["R", "B", "tax_rate"]].head(4).round(4))

# %%
# ``R`` at date ``t`` is paid on the bonds that were bought at ``t - 1``, so it too
# first moves at date 1. :doc:`The credit crunch </gallery/research/plot_credit_crunch>`
# is a fuller example.
