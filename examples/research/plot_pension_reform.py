"""
A pension reform, and who gains
===============================

Households work for 40 years and are retired for up to 20. At date 0 they learn that the
pension is cut at once from 40% of the wage to 20%, and the tax on wages with it.
Capital rises, and those born later gain about 10% of their consumption. Those who have
just retired lose a fifth of theirs. A cut that is phased in over 30 years spreads the
loss over more cohorts, and puts off the gain.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin import AiyagariMarket, Government, PINIndShockConsumerType

agent = PINIndShockConsumerType(
    T_cycle=60,
    T_retire=39,  # Ages 0 to 39 work.
    DiscFac=0.97,
    LivPrb=[0.998] * 40 + [0.96] * 19 + [0.0],
    PermGroFac=[1.02] * 25 + [1.0] * 35,
    Rfree=[1.03] * 60,
    PermShkStd=[0.1] * 60,
    TranShkStd=[0.2] * 60,
    PermShkCount=5,
    TranShkCount=5,
    UnempPrbRet=0.0,
    NewbornTransShk=True,
)
government = Government(PensionRte=0.4)
market = AiyagariMarket([agent], DeprRte=0.08, government=government, progress=False)

cut = {"PensionRte": -0.2}
sudden = market.calc_transition(permanent=cut, T=140)
gradual = market.calc_transition(
    {"PensionRte": np.linspace(0.2, 0.0, 31)}, permanent=cut, T=140
)
ends = {
    "before": sudden.before.to_frame()["value"],
    "after": sudden.after.to_frame()["value"],
}
print(pd.DataFrame(ends).loc[["K", "R", "wRte", "LbrTaxRte"]].round(4))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
sudden.plot(left, ["K", "C", "wRte"]).set(title="After the sudden cut", xlim=(0, 80))
sudden.plot_welfare_by_cohort(right).set(title="Gains by cohort", xlim=(-60, 60))
right.plot(100 * gradual.calc_welfare_by_cohort(), color="black", label="If phased in")
right.legend()
plt.show()
