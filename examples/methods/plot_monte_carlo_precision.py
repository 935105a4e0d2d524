"""
The precision of simulation
===========================

These are figure 4.1 and table 4.2 of Harmenberg (2020). They compare an ordinary
simulation with one under the :term:`neutral measure`. The third line adds hark_pin's
:doc:`further ways to reduce noise </explanation/simulation>`, which are on by default.

In his calibration the ordinary estimator has infinite variance, so its standard error
depends on whether a very rich household turns up.
"""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin import InfiniteMomentWarning
from hark_pin.calibrations import compare_with_published, make_harmenberg_paper

warnings.simplefilter("ignore", InfiniteMomentWarning)  # It is the point here.
ESTIMATORS = {
    "Ordinary": (False, False),
    "Neutral": (True, False),
    "Neutral, default": (True, True),
}
market = make_harmenberg_paper()
computed, agent = market.solve(), market.agents[0]


def calc_error(name, periods, seed=0):
    agent.neutral_measure, reduce = ESTIMATORS[name]
    result = agent.simulate_aggregates(
        1000, periods, seed, variance_reduction=reduce, progress=False
    )
    return computed.wRte * result.A_se


periods = [10**3, 10**4, 10**5, 10**6]
errors = pd.DataFrame(
    {name: [calc_error(name, n) for n in periods] for name in ESTIMATORS}, periods
)
ax = errors.plot(loglog=True, marker="o", xlabel="Periods, for 1,000 households")
ax.set_ylabel("Standard error of savings")
plt.show()

# %%
# The paper's ratio of the neutral standard error to the ordinary one comes from one run
# of a billion steps. It swings with the seed.

ratios = [
    calc_error("Neutral", 10_000, seed) / calc_error("Ordinary", 10_000, seed)
    for seed in range(40)
]
long_run = errors["Neutral"].iloc[-1] / errors["Ordinary"].iloc[-1]
quantiles = np.quantile(ratios, [0.5, 0.05, 0.95])
print(compare_with_published("harmenberg_precision", long_run, *quantiles).round(2))

# %%
# Table 4.2 solves the market at equal precision. The paper's times were 3,612 s for the
# ordinary measure and 121 s for the neutral one. Periods are scaled here by the errors
# found above.

rows = {}
for name, (neutral, reduce) in ESTIMATORS.items():
    length = round(10_000 * (errors[name][10**5] / errors["Neutral"][10**5]) ** 2)
    options = {
        "neutral_measure": neutral,
        "variance_reduction": reduce,
        "T_sim": length,
    }
    simulated = make_harmenberg_paper(
        method="simulation", AgentCount=1000, progress=False, **options
    )
    start = time.perf_counter()
    found = simulated.solve()
    rows[name] = {
        "periods": length,
        "seconds": time.perf_counter() - start,
        "K": found.K,
        "K_se": found.K_se,
    }
print(pd.DataFrame.from_dict(rows, orient="index").round(3))
print(f"Computed without simulating, K = {computed.K:.3f}")
