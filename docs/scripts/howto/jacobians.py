"""
Compute Jacobians and impulse responses
=======================================

A :term:`Jacobian` gives the response of aggregate consumption or assets, at every date,
to news about a parameter at any date. This page computes some for a standard household.
For a class that you wrote, see :doc:`own_type`. :doc:`/explanation/dynamics` defines
the dates and the units.
"""

# %%
# One Jacobian
# ------------
#
# Entry ``[t, s]`` is the response at date ``t`` to a unit added to the parameter at
# date ``s``, which households learn of at date 0. It is per unit of aggregate permanent
# income. The agent need not be solved first.

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import PINIndShockConsumerType

agent = PINIndShockConsumerType(cycles=0)
jacobians = agent.calc_jacobian("wage", T=300)
CJac, AJac = jacobians
print(f"Of a surprise rise in pay, {CJac[0, 0]:.1%} is spent at once.")
print("Estimated grid errors: {:.0e} in CJac, {:.0e} in AJac".format(*jacobians.error))

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for date in (0, 10, 20):
    ax.plot(CJac[:31, date], label=f"Pay is higher at date {date}")
ax.set(xlabel="Date", ylabel="Response of consumption")
ax.legend()
plt.show()

# %%
# Several at once
# ---------------
#
# A list of parameters gives dictionaries, and shares most of the work. ``outputs``
# chooses the aggregates and their order. ``L`` is earnings; or, if households
# :doc:`choose their hours <choices>`, labour without the wage. A variable of the
# agent's own, such as ``"Share"``, can be an output too, and is weighted by permanent
# income.

shocks = ["Rfree", "UnempPrb", "PermShkStd"]
CJacs, AJacs, LJacs = agent.calc_jacobian(shocks, T=300, outputs=("C", "A", "L"))
for name, matrix in CJacs.items():
    print(f"{name:<10} at date 1 moves consumption at date 0 by {matrix[0, 1]:.3f}")

# %%
# A large shock
# -------------
#
# ``calc_path`` gives the full nonlinear response to a shock, which is added to the
# parameter from date 0 on. It returns the aggregates themselves, so subtract the steady
# state to compare it with the Jacobian.

shock = np.zeros(300)
shock[1:4] = 0.05  # The return is five points higher at dates 1, 2 and 3.
path = agent.calc_path({"Rfree": shock}, T=300)

path["C, change"] = path["C"] - agent.calc_steady_state().C
path["C, by the Jacobian"] = CJacs["Rfree"] @ shock
print(path[["C", "C, change", "C, by the Jacobian"]].head(6).round(4))

# %%
# Inattention
# -----------
#
# With ``UpdatePrb=0.25``, a quarter of households learn the news at each date. The
# others see each change only when it comes, so they respond less in advance.

inattentive, _ = agent.calc_jacobian("Rfree", T=300, UpdatePrb=0.25)
print(f"All informed {CJacs['Rfree'][0, 1]:.3f}, inattentive {inattentive[0, 1]:.3f}")

# %%
# Hand them to sequence-jacobian
# ------------------------------
#
# ``block.jacobian`` goes in the list of blocks that ``sequence_jacobian.create_model``
# takes, and ``names`` renames its inputs or outputs to match your model. :doc:`The HANK
# example </gallery/research/plot_hank>` solves a model that way.

block = agent.make_household_block(["Rfree", "wage"], T=300, names={"wage": "Z"})
print(block)

# %%
# A market has the same method. It adds up all its types, in units of output, and its
# inputs are ``R`` and ``wRte``. A block also has the output ``L`` if all its households
# choose their hours, as in :doc:`the one-asset model
# </gallery/research/plot_hank_hours>`.
