"""
Convert a HARK script
=====================

The function below is an ordinary HARK script. It runs unchanged on the PIN class, and with the
flag on its last line estimates the same aggregate with less noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType

from hark_pin import PINIndShockConsumerType


def run_script(ConsumerType, **options):
    agent = ConsumerType(cycles=0, PermGroFac=[1.0], PermShkStd=[0.12], DiscFac=0.93, **options)
    agent.solve()
    agent.AgentCount, agent.T_sim, agent.track_vars = 2000, 800, ["aLvl"]
    agent.initialize_sim()
    agent.simulate()
    return agent, np.mean(agent.history["aLvl"], axis=1)


_, original = run_script(IndShockConsumerType)
_, flag_off = run_script(PINIndShockConsumerType)
agent, flag_on = run_script(PINIndShockConsumerType, neutral_measure=True)
print("With the flag off, the history is HARK's:", np.array_equal(original, flag_off))
print(f"Noise in mean assets: {original[200:].std():.4f} off, {flag_on[200:].std():.4f} on")

# %%
# The same agent gives the answer with no noise at all.

steady = agent.calc_steady_state()
print(steady)

_, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(original, linewidth=0.8, label="HARK")
ax.plot(flag_on, linewidth=0.8, label="neutral_measure=True")
ax.axhline(steady.A * steady.P, color="black", label="calc_steady_state()")
ax.set(xlabel="Period", ylabel="Mean assets", ylim=np.array([0.88, 1.12]) * steady.A * steady.P)
ax.legend(ncols=3)
plt.show()
