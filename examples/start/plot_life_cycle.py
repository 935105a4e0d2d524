"""
Wealth over the life cycle
==========================

This finds mean wealth by age for HARK's ``init_lifecycle``, from the :term:`steady
state` and from simulated cohorts. The cohorts that are simulated under the
:term:`neutral measure` stay closer to the computed line.
"""

import matplotlib.pyplot as plt
import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle

from hark_pin import PINIndShockConsumerType

agent = PINIndShockConsumerType(**(init_lifecycle | {"AgentCount": 1000, "T_sim": 65}))
agent.solve(compiled=True)
steady = agent.calc_steady_state()
print(steady)
print(f"Gini of wealth: {steady.calc_gini():.3f}")
print(f"The same among those aged 65: {steady.select(age=40).calc_gini():.3f}")

# %%
# Each cohort starts richer than the last, by the factor ``PermGroFacAgg``. The steady
# state leaves out that trend, so we put it back to get one cohort's own path.

ages = np.arange(65)
computed = steady.calc_profile("age")["aLvl"] * agent.PermGroFacAgg ** (ages + 1)

_, ax = plt.subplots(layout="constrained")
agent.track_vars = ["aLvl", "t_age"]
for neutral, colour in ((False, "C0"), (True, "C1")):
    for seed in range(6):
        agent.neutral_measure, agent.seed = neutral, seed
        agent.reset_rng()
        agent.update()
        agent.initialize_sim()
        agent.simulate()
        first_cohort = agent.history["t_age"] == ages[:, None] + 1
        wealth = np.mean(agent.history["aLvl"], axis=1, where=first_cohort)
        label = f"neutral_measure={neutral}" if seed == 0 else None
        ax.plot(25 + ages, wealth, color=colour, linewidth=0.8, label=label)
ax.plot(25 + ages, computed, color="black", label="Steady state")
ax.set(
    xlabel="Age",
    ylabel="Mean wealth, thousands of dollars",
    title="Six cohorts of 1,000 in each measure",
)
ax.legend()
plt.show()
