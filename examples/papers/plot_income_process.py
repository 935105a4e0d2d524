"""
CST: what a labour economist would see
======================================

:term:`CST` argue that the income process of the :term:`KS-JEDC` economy does not look
like the data, because it has no permanent part. This example simulates panels of annual
income from that process and from theirs, and treats them as a labour economist would.
It gives their figure 1, the last row of their table 1, and their table 6.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from quantecon import MarkovChain
from scipy.optimize import least_squares

from hark_pin.calibrations import compare_with_published, make_ks_jedc

pd.set_option("display.max_columns", None)
rng, households, years = np.random.default_rng(0), 50_000, 11


def take_annual_logs(quarterly):
    return np.log(quarterly.reshape(len(quarterly), -1, 4).mean(axis=2))


def draw_buffer_stock_income(permanent_variance, size):
    """Permanent income starts at one, and 7% are unemployed in each quarter."""
    permanent = rng.normal(0.0, permanent_variance**0.5, size)
    permanent[:, 0] = 0.0
    pay = (0.93 / 0.9 - 0.07 * 0.15) / 0.93 * rng.lognormal(-0.02, 0.2, size)
    transitory = np.where(rng.random(size) < 0.07, 0.15, pay)
    return np.exp(permanent.cumsum(axis=1)) * transitory


# The states are bad times and then good, each with the unemployed first.
chain = np.array(make_ks_jedc().MrkvIndArray)
jobs = MarkovChain(chain / chain.sum(axis=1, keepdims=True))
states = jobs.simulate(40 + 4 * years, num_reps=households, random_state=rng)[:, 40:]
pay = [(1.0 - 0.15 * u * 0.9 / (1.0 - u)) / 0.9 for u in (0.10, 0.04)]
panels = {
    "KS-JEDC": take_annual_logs(np.array([0.15, pay[0], 0.15, pay[1]])[states]),
    "Permanent shocks": take_annual_logs(
        draw_buffer_stock_income(0.01 / 4, states.shape)
    ),
}
horizons = np.arange(1, years)
variances = pd.DataFrame(
    {
        name: [(x[:, r:] - x[:, :-r]).var() for r in horizons]
        for name, x in panels.items()
    },
    index=pd.Index(horizons, name="Years apart"),
)
variances.plot(
    style="o-", ylim=(0.0, None), ylabel="Variance of the change in log income"
)
plt.show()

# %%
# Only permanent shocks make the variance grow with the horizon. Its slope is their
# annual variance of 0.01. The data in their figure are not printed in the paper, and
# are left out.
#
# Carroll and Samwick (1997) read the permanent variance off the slope of that line, and
# the transitory one off half its intercept, from three years apart on. They drop
# households whose income ever falls below a fifth of its own mean. This is the last row
# of table 1.

logs = panels["KS-JEDC"]
kept = logs[
    (np.exp(logs) >= 0.2 * np.exp(logs).mean(axis=1, keepdims=True)).all(axis=1)
]
far = horizons[2:]
slope, intercept = np.polyfit(far, [(kept[:, r:] - kept[:, :-r]).var() for r in far], 1)
print(compare_with_published("cst_income", [abs(slope), intercept / 2]).round(3))

# %%
# Table 6 fits a random walk plus an ARMA(1, 1) to the six covariances of three years of
# income. ``a1`` and ``m1`` are its coefficients. The other two unknowns are the first
# year's permanent and transitory variances.


def calc_model_covariances(
    first_permanent, first_transitory, permanent, innovation, ar, ma
):
    # Each year's transitory part, from the first year's and the three innovations.
    first = np.array([1.0, 0.0, 0.0, 0.0])
    second = ar * first + [0.0, ma, 1.0, 0.0]
    loadings = np.array([first, second, ar * second + [0.0, 0.0, ma, 1.0]])
    sources = np.diag([first_transitory, innovation, innovation, innovation])
    sources[0, 1] = sources[1, 0] = innovation
    transitory = loadings @ sources @ loadings.T
    return (
        first_permanent + permanent * np.minimum.outer(range(3), range(3)) + transitory
    )


def fit_arma(permanent_variance, held=()):
    """Fit one sample, with the ARMA's two coefficients free or ``held``."""
    panel = draw_buffer_stock_income(permanent_variance, (200_000, 12))
    data, free = np.cov(take_annual_logs(panel).T), 6 - len(held)
    fit = least_squares(
        lambda x: (
            100.0 * (calc_model_covariances(*x, *held) - data)[np.triu_indices(3)]
        ),
        [0.01, 0.03, 0.01, 0.02, 0.5, -0.5][:free],
        bounds=([0.0, 0.0, 0.0, 0.0, -1.0, -1.0][:free], 1.0),
    )
    return [*fit.x[2:], *held]


theirs = compare_with_published("cst_arma")[["a1", "m1"]].to_numpy()
rows = [
    fit_arma(variance, held) for variance, held in zip((0.01 / 4, 0.04 / 11), theirs)
]
table = compare_with_published("cst_arma", *rows)
for sample in range(1, 5):
    table.loc[f"Ours, all free, sample {sample}"] = fit_arma(0.01 / 4)
print(table.round(3))

# %%
# The two variances are close to theirs. The coefficients are not determined by these
# six covariances: ``m1`` is near ``-a1`` in three of the four samples, where the two
# cancel, and ``a1`` moves over most of its range from one sample to the next.
