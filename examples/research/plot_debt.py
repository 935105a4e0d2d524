"""
How much public debt?
=====================

This asks the question of Aiyagari and McGrattan (1998), on a calibration of our own.
Debt gives households a way to insure themselves, but it crowds out capital and raises
the tax on wages. A comparison of steady states favours a government that owns capital,
since it ignores who had to pay for that. So the second plot follows the move from a
debt of 60% of output to none, over 20 years: the cohorts who repay it lose, and later
ones gain.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin import AiyagariMarket, Government, PINIndShockConsumerType

agent = PINIndShockConsumerType(
    cycles=0, PermGroFac=[1.0], TranShkStd=[0.2], PermShkCount=5, TranShkCount=5
)
market = AiyagariMarket(
    [agent], DeprRte=0.08, government=Government(GovToY=0.2), progress=False
)


def solve(debt):
    market.government.BondsToY = debt
    return market.solve()


equilibria = {debt: solve(debt) for debt in np.arange(-5.0, 2.1, 0.5)}
today = solve(0.6).steady_state
rows = {}
for debt, found in equilibria.items():
    gain = today.calc_consumption_equivalent(found.steady_state, at="birth")
    rows[debt] = found.R, found.KtoY, found.LbrTaxRte, 100 * gain
columns = ["R", "K/Y", "tax on wages", "gain, %"]
table = pd.DataFrame(rows.values(), pd.Index(rows, name="debt over output"), columns)
print(table[::2].round(3))

slowly = {"BondsToY": np.linspace(0.57, 0.0, 20)}
path = market.calc_transition(slowly, permanent={"BondsToY": -0.6}, T=120)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
table["gain, %"].plot(ax=left, marker="o", title="Steady states")
left.set(xlabel="Debt over output", ylabel="A newborn's gain over a debt of 0.6, %")
path.plot_welfare_by_cohort(right).set(title="Repaying the debt", xlim=(-60, 60))
plt.show()
