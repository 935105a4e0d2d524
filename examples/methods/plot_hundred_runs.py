"""
The notebook's hundred runs
===========================

:term:`Harmenberg's notebook` follows one household for a million periods. It does so a
hundred times with the true probabilities, and a hundred times under the :term:`neutral
measure`. Both sets of runs centre on the computed :term:`steady state`, and the neutral
ones scatter about half as widely. The table gives the standard errors of their means.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import compare_with_published, make_harmenberg_notebook

market = make_harmenberg_notebook()
equilibrium, agent = market.solve(), market.agents[0]

_, ax = plt.subplots(layout="constrained")
errors = []
for name, neutral in (("Ordinary", False), ("Neutral", True)):
    agent.neutral_measure = neutral
    runs = (
        agent.simulate_aggregates(1, 10**6, seed, variance_reduction=False)
        for seed in range(100)
    )
    savings = equilibrium.wRte * np.array([run.A for run in runs])
    errors.append(savings.std(ddof=1) / 10)
    print(f"{name}: {savings.mean():.2f} with standard error {errors[-1]:.3f}")
    ax.hist(savings, np.linspace(48, 64, 41), alpha=0.6, label=name)
print(compare_with_published("harmenberg_hundred_runs", errors).round(3))
print(f"In the steady state, savings are {equilibrium.K:.2f}")

ax.axvline(equilibrium.K, color="black", label="Steady state")
ax.set(xlabel="Mean savings in a run", ylabel="Runs")
ax.legend()
plt.show()
