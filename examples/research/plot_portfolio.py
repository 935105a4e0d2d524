"""
Portfolio choice
================

This is the model of section 3 in Harmenberg (2020), with deaths: a safe and a risky
asset, and a return that each household draws for itself. The poor hold only the risky
asset, and the share falls as wealth outgrows future income. Wealth is more unequal than
consumption.

A risky return can make mean wealth infinite, so we first check that the :term:`steady
state` exists. Each row of the report is a condition, and says what it ensures.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import PINPortfolioConsumerType

agent = PINPortfolioConsumerType(
    cycles=0, CRRA=6.0, sim_common_Rrisky=False, neutral_measure=True
)
agent.solve(compiled=True)
print(agent.check_stationarity())

# %%
# The steady state and a simulation agree.

steady = agent.calc_steady_state()
print(steady)
print(agent.simulate_aggregates())
shares = [steady.calc_mean("Share", power) for power in (0, 1)]
print(f"Risky share: {shares[0]:.3f} by household, {shares[1]:.3f} by income")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
cash = np.linspace(1.0, 60.0, 300)
left.plot(cash, agent.solution[0].ShareFuncAdj(cash))
left.set(xlabel="Cash on hand", ylabel="Risky share")
steady.plot_lorenz(right, label="Wealth")
steady.plot_lorenz(right, variable="cLvl", label="Consumption")
plt.show()

# %%
# Over a life cycle, the young have little wealth beside their future earnings, and hold
# nearly all of it in the risky asset. The share falls with age, and much sooner if they
# fear risk more. Assets jump at retirement only because permanent income falls.

first, at_work, retired = 25, 40, 25
ages = at_work + retired
life = {
    "T_cycle": ages,
    "T_age": ages,
    "T_retire": at_work,
    "DiscFac": 0.95,
    "RiskyAvg": 1.06,
    "Rfree": [1.02] * ages,
    "LivPrb": [0.995] * at_work + [0.95] * (retired - 1) + [0.0],
    "PermGroFac": [1.02] * at_work + [0.7] + [1.0] * (retired - 1),
    "PermShkStd": [0.1] * ages,
    "TranShkStd": [0.15] * ages,
    "sim_common_Rrisky": False,
}
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for aversion in (3.0, 5.0, 8.0):
    agent = PINPortfolioConsumerType(**life, CRRA=aversion)
    agent.solve(compiled=True)
    steady = agent.calc_steady_state()
    for ax, variable in ((left, "aNrm"), (right, "Share")):
        by_age = steady.calc_quantile_profile(0.5, variable)[0.5]
        median = by_age.iloc[:-1]  # The last age saves nothing.
        ax.plot(first + median.index, median, label=f"CRRA {aversion:g}")
left.set(xlabel="Age", ylabel="Median assets over permanent income")
right.set(xlabel="Age", ylabel="Median risky share", ylim=(0.0, 1.05))
left.legend()
plt.show()
