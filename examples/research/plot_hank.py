"""
A HANK model in sequence-jacobian
=================================

Households with permanent shocks and deaths become one block of a heterogeneous-agent
New Keynesian (HANK) model. Wages are sticky, so output is set by demand, and the
central bank holds the real rate fixed. The government spends more, and pays either with
taxes at once or with debt that it runs down slowly. With taxes the multiplier is one.
With debt it is larger at first, since households spend part of the income that is not
yet taxed.
"""

import matplotlib.pyplot as plt
import numpy as np
import sequence_jacobian as sj

from hark_pin import PINIndShockConsumerType

T, R, SURVIVAL, SPENDING = 300, 1.005, 0.99375, 0.2
agent = PINIndShockConsumerType(
    cycles=0,
    DiscFac=0.975,
    LivPrb=[SURVIVAL],
    Rfree=[R / SURVIVAL],
    PermGroFac=[1.0],
    PermShkStd=[0.06],
    TranShkStd=[0.2],
    NewbornTransShk=True,
    kLogInitMean=-np.inf,
)
households = agent.make_household_block("wage", T, names={"wage": "Z"})


@sj.simple
def fiscal(Y, G, B):
    Z = Y - (G + R * B(-1) - B)  # Income after tax.
    return Z


@sj.simple
def clearing(A, B, Y, C, G):
    assets, goods = A - B, Y - C - G
    return assets, goods


model = sj.create_model([households.jacobian, fiscal, clearing])
steady = households.steady_state.copy()
steady.update(
    {
        "B": steady["A"],
        "G": SPENDING,
        "Y": steady["C"] + SPENDING,
        "assets": 0.0,
        "goods": 0.0,
    }
)
response = model.solve_jacobian(steady, ["Y"], ["assets"], ["G", "B"], T=T)

# %%
# Spending rises, and fades by a fifth in each quarter. The left panel shows four
# columns of the households' :term:`Jacobian` in their income, and the right one the
# response of output.

spending = 0.8 ** np.arange(T)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, persistence in (("Taxes", 0.0), ("Debt", 0.7)):
    debt = np.convolve(spending, persistence ** np.arange(1, T + 1))[:T]
    paths = response @ {"G": spending, "B": debt}
    multiplier, gap = paths["Y"][0], max(abs(paths["goods"]))
    print(f"{label}: multiplier {multiplier:.2f}; goods clear to {gap:.0e}")
    right.plot(paths["Y"][:25], label=label)
right.set(xlabel="Quarter", ylabel="Output, per unit of spending at date 0")
right.legend()
households.plot(left).set_xlim(0, 150)
plt.show()
