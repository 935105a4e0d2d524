"""
Estimate preferences
====================

Simulated moments are noisy, so an optimiser cannot take their derivatives. The moments
of a :term:`steady state` are smooth in the parameters. So ``estimagic.estimate_msm``,
which comes with HARK, can fit them by a method that uses derivatives, and its standard
errors do not depend on the size of the step.

This page estimates risk aversion and patience from median wealth in three bands of age.
First write a function from parameters to moments. Fix ``aGridCount``, so that the grid
does not change size between two calls; a warning says if it is too small.
"""

import estimagic
import numpy as np
import pandas as pd

from hark_pin import PINIndShockConsumerType

ages = 12
agent = PINIndShockConsumerType(
    T_cycle=ages,
    T_age=ages,
    LivPrb=[1.0] * (ages - 1) + [0.0],
    PermGroFac=[1.02] * 7 + [0.6] + [1.0] * 4,
    Rfree=[1.03] * ages,
    PermShkStd=[0.1] * ages,
    TranShkStd=[0.1] * ages,
    aGridCount=150,
)
bands = {"young": [1, 2, 3], "middle": [4, 5, 6], "old": [7, 8, 9]}


def calc_medians(parameters):
    """Median assets, with their interest, over permanent income."""
    agent.assign_parameters(**parameters)
    steady = agent.calc_steady_state()
    return steady.calc_quantile_profile(0.5, "bNrm", bands=bands)[0.5]


# %%
# Then give the data's moments and their covariance. Here both are made up: the "data"
# are the model's own medians at known parameters. Take yours from a survey, for
# instance with ``estimagic.get_moments_cov``.

data = calc_medians({"CRRA": 3.0, "DiscFac": 0.95})
covariance = pd.DataFrame(np.diag((0.05 * data) ** 2), data.index, data.index)

start = {"CRRA": 2.5, "DiscFac": 0.96}
result = estimagic.estimate_msm(calc_medians, data, covariance, start, "scipy_ls_trf")
print(pd.DataFrame({"estimate": result.params, "standard error": result.se()}).round(3))

# %%
# The true values come back. :doc:`The example </gallery/research/plot_estimation>` does
# this for a full life cycle, with and without bequests, on medians from the
# :term:`SCF`.
