"""
Druedahl's economy with persistent income
=========================================

This is the heterogeneous-agent neoclassical (HANC) economy of Druedahl's lecture (2023)
on stationary equilibrium. It has three discount factors and persistent income, and no
permanent shocks.

The lecture finds the equilibrium directly, by a search over prices, and indirectly, by
choosing an interest rate of 1% and finding the firm that pays it. The two agree.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin.calibrations import compare_with_published, make_druedahl_hanc

market = make_druedahl_hanc()
ways = {"direct": market.solve(), "indirect": market.solve_indirect(0.01)}
table = pd.DataFrame({name: found.to_frame()["value"] for name, found in ways.items()})
print(table.loc[["K", "Y", "C", "R", "wRte"]].round(4))

# %%
# The gaps to the lecture's figures have the sign and size of a coarser grid's error.

found = ways["indirect"]
firm = [found.K, 100 * (found.R - 1), found.KtoY, found.TFP, found.DeprRte]
print(compare_with_published("druedahl_firm", firm).round(3))

# %%
# More income risk raises saving at a given interest rate, and lowers the equilibrium
# rate.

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
# These are the policies of the least and the most patient type, at the lowest, middle
# and highest income. MPCs are high only for the poorest, near the borrowing limit.

assets = np.linspace(0.0, 5.0, 300)
_, axes = plt.subplots(1, 3, figsize=(9, 3.6), layout="constrained")
for agent, style in ((market.agents[0], "-"), (market.agents[-1], "--")):
    for state, colour in ((0, "C0"), (3, "C1"), (6, "C2")):
        income = agent.IncShkDstn[0][state].atoms[1, 0]
        cash = 1.01 * assets + income
        consumption, mpc = agent.solution[0].cFunc[state].eval_with_derivative(cash)
        for ax, values in zip(axes, (consumption, cash - consumption - assets, mpc)):
            label = f"DiscFac {agent.DiscFac}, income {income:.2f}"
            ax.plot(assets, values, style, color=colour, label=label)
for ax, title in zip(axes, ("Consumption", "Change in savings", "MPC")):
    ax.set(title=title, xlabel="Assets brought in")
axes[2].legend(fontsize="small")
plt.show()
