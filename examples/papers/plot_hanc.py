"""
Druedahl's HANC economy
=======================

Three discount factors and persistent income, from Druedahl's lecture (2023) on stationary
equilibrium. The three ways to the equilibrium agree.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin.calibrations import compare_with_published, make_druedahl_hanc

market = make_druedahl_hanc()
ways = {
    "root in K": market.solve(),
    "root in r": market.solve(root="r"),
    "indirect": market.solve_indirect(0.01),
}
table = pd.DataFrame({name: found.to_frame()["value"] for name, found in ways.items()})
print(table.round(4))
found = ways["indirect"]
firm = [found.K, 100 * (found.R - 1), found.KtoY, found.TFP, found.DeprRte]
print(compare_with_published("druedahl_firm", firm).round(3))

# %%
# More income risk raises saving at a given interest rate, and lowers the equilibrium rate.

rows = []
for std in (0.30, 0.45, 0.60):
    riskier = make_druedahl_hanc(AR1Std=std, Rfree=1.01)
    for agent in riskier.agents:
        agent.solve(compiled=True)
    partial = np.mean([agent.calc_steady_state().A for agent in riskier.agents])
    found = riskier.solve()
    rows.append([partial, 100 * (found.R - 1), found.K])
print(compare_with_published("druedahl_risk", *rows).round(3))

# %%
# Policies of the least and the most patient type, in the lowest, middle and highest state. MPCs
# are high only for the poorest, near the borrowing limit.

assets = np.linspace(0.0, 5.0, 300)
_, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
for agent, style in ((market.agents[0], "-"), (market.agents[-1], "--")):
    for state, colour in ((0, "C0"), (3, "C1"), (6, "C2")):
        income = agent.IncShkDstn[0][state].atoms[1, 0]
        cash = 1.01 * assets + income
        consumption, mpc = agent.solution[0].cFunc[state].eval_with_derivative(cash)
        for ax, values in zip(axes, (consumption, cash - consumption - assets, mpc)):
            ax.plot(assets, values, style, color=colour, label=f"β {agent.DiscFac}, z {income:.2f}")
for ax, title in zip(axes, ("Consumption", "Change in savings", "MPC")):
    ax.set(title=title, xlabel="Assets brought in")
axes[2].legend()
plt.show()
