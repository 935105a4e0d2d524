"""
Portfolio choice
================

The model of section 3 in Harmenberg (2020), with deaths: a safe and a risky asset, and a return
that each household draws for itself. The poor hold only the risky asset, and the share falls as
wealth outgrows future income. Wealth is more unequal than consumption.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import PINPortfolioConsumerType

agent = PINPortfolioConsumerType(
    cycles=0, CRRA=6.0, sim_common_Rrisky=False, aXtraMax=2000, aXtraCount=150, neutral_measure=True
)
agent.solve()
print(agent.check_stationarity())

# %%
# The steady state and a simulation agree.

steady = agent.calc_steady_state()
print(steady, agent.simulate_aggregates(), sep="\n\n")
shares = [steady.calc_mean("Share", power) for power in (0, 1)]
print(f"\nRisky share: {shares[0]:.3f} by household, {shares[1]:.3f} by income")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
cash = np.linspace(1.0, 60.0, 300)
left.plot(cash, agent.solution[0].ShareFuncAdj(cash))
left.set(xlabel="Cash on hand", ylabel="Risky share")
steady.plot_lorenz(right, label="Wealth")
steady.plot_lorenz(right, variable="cLvl", label="Consumption")
plt.show()
