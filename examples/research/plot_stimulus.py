"""
Three ways to support spending in a recession
=============================================

This compares a cheque, longer benefits and a tax cut, in the setting of Carroll,
Crawley, Du, Frankovic and Tretvoll, *Welfare and Spending Effects of Consumption
Stimulus Policies*. It is no replication: the discount factors are our own, and prices
are given. As in the paper, households :term:`splurge` a quarter of any income at once.

Benefits go to those who spend most, so they are spent most fully; a tax cut is paid
slowly, and spent more slowly still. Many cannot borrow against a cheque that is
announced a year ahead, so most of its effect waits until it is paid.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hark_pin
from hark_pin import PINMarkovConsumerType, PINPopulation

T, R, FINDING = 40, 1.01, 2 / 3
# The states: employed; four quarters out of work, two with benefits; and longer.
PAY = [None, 0.7, 0.7, 0.5, 0.5, 0.5]
STATES = len(PAY)


def make_chain(losing, finding):
    chain = np.zeros((STATES, STATES))
    chain[0, :2] = 1 - losing, losing
    for state in range(1, STATES):
        chain[state, [0, min(state + 1, STATES - 1)]] = finding, 1 - finding
    return chain


def make_income(RNG):
    build = hark_pin.construct_gauss_hermite_income_process
    employed = build(1, 0.003**0.5, 5, 0.12**0.5, 5, RNG)
    return [
        employed + [build(1, 0.0, 1, 0.0, 1, RNG, LbrInd=pay)[0] for pay in PAY[1:]]
    ]


def make_group(unemployment, growth, median, spread):
    chain = make_chain(unemployment * FINDING / (1 - unemployment), FINDING)
    return PINMarkovConsumerType(
        cycles=0,
        CRRA=2.0,
        Splurge=0.249,
        Rfree=[np.full(STATES, R)],
        LivPrb=[np.full(STATES, 1 - 1 / 160)],
        PermGroFac=[np.full(STATES, (1 + growth) ** 0.25)],
        MrkvArray=[chain],
        MrkvPrbsInit=np.linalg.matrix_power(chain, 50)[0],
        pLogInitMean=np.log(median),  # $1,000 a quarter
        pLogInitStd=spread,
        kLogInitMean=-np.inf,
        aGridTolerance=1e-3,
        constructors={"IncShkDstn": make_income, "MrkvArray": None},
    )


groups = [
    (0.085, 0.01421, 6.2, 0.32),
    (0.044, 0.01812, 11.1, 0.42),
    (0.027, 0.01958, 14.5, 0.53),
]
people = PINPopulation(
    [make_group(*x) for x in groups], [0.093, 0.527, 0.380], progress=False
)
people = people.spread("DiscFac", 0.93, 0.075, count=3)
people.solve()
income = people.calc_steady_state().P

# %%
# The recession puts 4% of the employed out of work at once, which about doubles
# unemployment, and for six quarters jobs are found with probability 0.25. A policy's
# effect is the gap between two paths.

slump = {
    "MrkvArray": [np.zeros((STATES, STATES))]
    + 6 * [make_chain(0, 0.25) - make_chain(0, FINDING)]
}
moved = np.eye(STATES)
moved[0, :2] = 0.96, 0.04
recession = people.calc_path(slump, T, moved=moved)
policies = {
    "Benefits for four quarters": {
        ("wage", state): 4 * [0.7 / 0.5 - 1] for state in (3, 4)
    },
    "2% tax cut for two years": {("wage", 0): 8 * [0.02]},
}
effects = {}
for name, shocks in policies.items():
    gap = income * (people.calc_path(slump | shocks, T, moved=moved) - recession)
    effects[name] = gap.rename(columns={"L": "cost"})

# %%
# The cheque of $1,200 is phased out between annual permanent incomes of $100,000 and
# $150,000. It is paid as the recession begins, or announced then and paid a year later.


def pay_cheque(pLvl):
    return 1.2 * np.clip((150 - 4 * pLvl) / 50, 0, 1)


for name, date in {"Cheque": 0, "Cheque, announced": 4}.items():
    effects[name] = people.calc_transfer_response(
        pay_cheque, T, date=date, shocks=slump, moved=moved
    )
discount, table, spending = R ** -np.arange(T), {}, {}
for name, effect in effects.items():
    cost = discount @ effect["cost"]
    spending[name] = effect["C"] / cost
    so_far = (discount * spending[name]).cumsum()
    table[name] = {"cost, $": 1000 * cost}
    table[name] |= {f"by year {years}": so_far[4 * years - 1] for years in (1, 2, 10)}
print("The present cost per head, and the share of it that is spent:")
print(pd.DataFrame(table).T.round(2))

pd.DataFrame(spending)[:16].plot(
    xlabel="Quarter", ylabel="Extra spending, per dollar of cost"
)
plt.show()
