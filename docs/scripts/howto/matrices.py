"""
Convert a script with transition matrices
=========================================

HARK's ``NewKeynesianConsumerType`` finds its steady state from a transition matrix. The
``PIN`` classes have the same four methods, and set the same attributes in the same
shapes: ``define_distribution_grid``, ``calc_transition_matrix``, ``calc_ergodic_dist``
and ``compute_pe_steady_state``. So again you change only the import.
"""

import numpy as np

from hark_pin import PINNewKeynesianConsumerType as NewKeynesianConsumerType

agent = NewKeynesianConsumerType(kLogInitMean=-np.inf)  # Newborns have no assets.
A_ss, C_ss = agent.compute_pe_steady_state()
print(f"Assets {A_ss:.4f}, consumption {C_ss:.4f}")

tomorrow = np.dot(agent.tran_matrix, agent.vec_erg_dstn)
print("The matrix has the shape", agent.tran_matrix.shape)
print("The distribution is stationary:", np.allclose(tomorrow, agent.vec_erg_dstn))

CJac, AJac = agent.calc_jacobian("wage", 300)
print(f"Consumption's response to this period's wage: {CJac[0, 0]:.4f}")

# %%
# Why your figures may change
# ---------------------------
#
# HARK's matrices leave out growth, and start all newborns with cash of one. Ours agree
# with HARK's *simulation* instead. The New Keynesian agent's default newborns have
# assets, so at the defaults ``A_ss`` is 1.18, where HARK's matrices give 0.83. A
# warning says so, and ``kLogInitMean=-np.inf`` gives HARK's newborns, as above.
#
# ``compute_pe_steady_state`` returns the aggregates of ``calc_steady_state()``, which
# are free of the error of HARK's grids. :doc:`/reference/hark` lists all the
# differences.
#
# One dimension or two
# --------------------
#
# With ``neutral_measure=True`` the matrix is over cash on hand alone. With ``False`` it
# is on a :term:`joint grid` of cash and permanent income, and is held sparse.
# ``np.dot``, ``@``, ``.T`` and ``.sum`` then work on it, and anything else, such as an
# edit in place, makes it dense if memory allows. As in HARK, the New Keynesian agent's
# ``compute_pe_steady_state`` has one dimension in either case.
#
# The matrix itself is for the agent's solution, on the grid that you define. For
# anything but the matrix, ``calc_steady_state()`` is more accurate, and states its
# error.
