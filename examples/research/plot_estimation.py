"""
Estimate preferences from median wealth
=======================================

This estimates risk aversion, patience and a bequest motive from median wealth over
permanent income by age, with ``estimagic.estimate_msm``. The medians are those that
Econ-ARK's EstimatingMicroDSOPs takes from the Survey of Consumer Finances for college
graduates. The model's have no simulation noise, so the optimiser and the standard
errors can difference them.

With no bequest motive the model fits those at work, and misses the old, who hardly run
their wealth down. With one it comes much closer.
"""

from functools import partial

import estimagic
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.Calibration.Income.IncomeTools import Cagetti_income, parse_income_spec
from HARK.Calibration.life_tables.us_ssa.SSATools import parse_ssa_life_table

from hark_pin import PINBequestWarmGlowConsumerType, PINIndShockConsumerType

first, last = 25, 120
starts = [26, 31, 36, 41, 46, 51, 56, 71, 76, 81, 86, 91]
at_work = [0.5575, 0.9676, 2.1681, 3.235, 4.6885, 6.1428, 8.2099]
retired = [13.905, 14.562, 14.359, 15.715, 17.996]
data = pd.Series(at_work + retired, index=[f"{age}-{age + 4}" for age in starts])
bands = {
    name: range(age - first, age - first + 5) for name, age in zip(data.index, starts)
}

income = parse_income_spec(
    age_min=first, age_max=last, adjust_infl_to=1992, **Cagetti_income["College"]
)
survival = parse_ssa_life_table(
    female=True, cross_sec=True, year=2004, age_min=first, age_max=last
)
life = {
    "T_cycle": last - first,
    "T_age": last - first,
    "T_retire": income["T_retire"],
    "Rfree": [1.03] * (last - first),
    "LivPrb": [*survival[: last - first - 1], 0.0],
    "aGridCount": 150,  # A fixed size keeps the medians smooth in the parameters.
    "progress": False,
    **{name: income[name] for name in ("PermGroFac", "PermShkStd", "TranShkStd")},
}
tastes = {"CRRA": 3.0, "DiscFac": 0.97}
models = {
    "No bequests": (PINIndShockConsumerType(**life), tastes),
    "Bequests": (
        PINBequestWarmGlowConsumerType(**life, BeqInt=1.0),
        tastes | {"BeqMPC": 0.05},
    ),
}


def calc_medians(parameters, agent):
    agent.assign_parameters(**parameters)
    steady = agent.calc_steady_state()
    return steady.calc_quantile_profile(0.5, "bNrm", bands=bands)[0.5]


# %%
# The survey's covariance of these medians is not to hand. We **assume** independent
# errors of 10% of each median, so the standard errors show the method and say nothing
# about the survey.

covariance = pd.DataFrame(np.diag((0.1 * data) ** 2), data.index, data.index)
options = {"algorithm": "scipy_ls_trf", "algo_options": {"convergence.ftol_rel": 1e-4}}
fit, estimates = pd.DataFrame({"Survey": data}), {}
for name, (agent, start) in models.items():
    moments = partial(calc_medians, agent=agent)
    result = estimagic.estimate_msm(moments, data, covariance, start, options)
    estimates[name] = pd.DataFrame(
        {"estimate": result.params, "standard error": result.se()}
    )
    fit[name] = moments(result.params)
print(pd.concat(estimates).round(4))

fit.plot(
    style=["ko", "--", "-"], xlabel="Age", ylabel="Median wealth over permanent income"
)
plt.show()
