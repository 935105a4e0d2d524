"""
A credit crunch
===============

Households lend to each other and to a government, and their borrowing limit is halved
over six quarters. The experiment is in the manner of Guerrieri and Lorenzoni (2017).
The economy is not theirs: output is fixed, and incomes have permanent shocks. So the
sizes differ.

Debtors must repay, and those near the limit build a buffer. With output fixed, the
interest rate falls until savers spend what the debtors give up. It falls furthest while
debt is being repaid, and then recovers part of the way. A government that issues more
debt meanwhile softens the fall.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin import BondMarket, PINIndShockConsumerType

household = PINIndShockConsumerType(
    cycles=0,
    CRRA=4.0,
    DiscFac=0.975,
    LivPrb=[1 - 1 / 160],
    PermGroFac=[1.0],
    PermShkStd=[0.04],
    TranShkStd=[0.4],
    UnempPrb=0.06,
    IncUnemp=0.4,
    BoroCnstArt=-2.0,
    progress=False,
)
market = BondMarket([household], BondsToY=1.0, progress=False)

# The limit tightens by a quarter's income for good. A temporary shock, which is added
# to that, holds most of it back at first.
held_back = -(1 - np.arange(1, 7) / 6)
crunch = {
    "shocks": {"BoroCnstArt": held_back},
    "permanent": {"BoroCnstArt": 1.0},
    "T": 600,
}
alone = market.calc_transition(**crunch)

dates = np.arange(300)
crunch["shocks"]["BondsToY"] = 0.3 * np.minimum((dates + 1) / 6, 0.95 ** (dates - 5))
with_deficit = market.calc_transition(**crunch)


def annualise(gross):
    return 100 * (gross**4 - 1)


# The return paid at date t + 1 is the interest rate that is agreed at t.
rates = [annualise(path.series["R"].to_numpy()[1:41]) for path in (alone, with_deficit)]
before, after = annualise(alone.before.R), annualise(alone.after.R)
print(f"Annual interest rate: {before:.2f}% before, {after:.2f}% in the long run.")
print(f"Its lowest is {rates[0].min():.2f}%, or {rates[1].min():.2f}% with a deficit.")
print(f"The bond market clears at every date to {alone.residual:.0e} of output.")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
debt = with_deficit.series["B"].to_numpy()[1:41] / alone.before.Y
left.plot(1.0 - np.pad(held_back, (0, 34)), label="Borrowing limit")
left.plot(debt, label="Public debt, with deficit")
left.set(
    xlabel="Quarter", ylabel="Quarters of income", title="The shocks", ylim=(0, 2.1)
)
left.legend()
right.plot(rates[0], label="Crunch")
right.plot(rates[1], label="Crunch, with deficit")
right.axhline(before, color="0.5", linestyle=":", label="Before")
right.axhline(after, color="0.5", linestyle="--", label="Long run")
right.set(xlabel="Quarter", ylabel="Percent a year", title="The interest rate")
right.legend()
plt.show()
