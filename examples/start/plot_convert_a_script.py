"""
One HARK script, three ways
===========================

The function below is an ordinary HARK script. It runs unchanged on hark_pin's class,
and gives the same history. With ``neutral_measure=True`` it estimates the same
aggregate with less noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType

from hark_pin import PINIndShockConsumerType


def run_script(ConsumerType, **options):
    agent = ConsumerType(
        cycles=0, PermGroFac=[1.0], PermShkStd=[0.12], DiscFac=0.93, **options
    )
    agent.solve()
    agent.AgentCount, agent.T_sim, agent.track_vars = 2000, 800, ["aLvl"]
    agent.initialize_sim()
    agent.simulate()
    return agent, np.mean(agent.history["aLvl"], axis=1)


_, original = run_script(IndShockConsumerType)
_, unchanged = run_script(PINIndShockConsumerType)
agent, neutral = run_script(PINIndShockConsumerType, neutral_measure=True)
print("By default, the history is HARK's:", np.array_equal(original, unchanged))
print(f"Noise in mean assets, in HARK:  {original[200:].std():.4f}")
print(f"The same, neutral_measure=True: {neutral[200:].std():.4f}")

# %%
# The same agent's :term:`steady state` gives the answer with no simulation, and so no
# noise.

steady = agent.calc_steady_state()
print(steady)

_, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(original, linewidth=0.8, label="HARK")
ax.plot(neutral, linewidth=0.8, label="neutral_measure=True")
ax.axhline(steady.A * steady.P, color="black", label="calc_steady_state()")
ax.set(xlabel="Period", ylabel="Mean assets")
ax.set_ylim(np.array([0.88, 1.12]) * steady.A * steady.P)
ax.legend(ncols=3)
plt.show()
