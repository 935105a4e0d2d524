"""
A transition of overlapping generations
=======================================

Households live for 60 years and retire after 40. At date 0 they learn that their
permanent shocks will be larger for good. They save more, so capital climbs and its
return falls. The move takes 40 years, until those who lived under the old risk have
retired.

A government pays pensions of 40% of the wage, out of a tax on those who work.
"""

import matplotlib.pyplot as plt

import hark_pin

working, retired = 40, 20
ages = working + retired
agent = hark_pin.PINIndShockConsumerType(
    T_cycle=ages,
    T_age=ages,
    T_retire=working - 1,
    DiscFac=0.98,
    LivPrb=[1.0] * working + [0.96] * (retired - 1) + [0.0],
    PermGroFac=[1.02] * (working - 1) + [1.0] * (retired + 1),
    Rfree=[1.03] * ages,
    PermShkStd=[0.1] * ages,
    TranShkStd=[0.15] * ages,
    PermShkCount=3,
    TranShkCount=3,
    PopGroFac=1.01,
    PermGroFacAgg=1.015,
    aGridTolerance=1e-3,
    constructors={"IncShkDstn": hark_pin.construct_gauss_hermite_income_process},
)
government = hark_pin.Government(PensionRte=0.4)
market = hark_pin.AiyagariMarket(
    [agent], DeprRte=0.06, government=government, progress=False
)
path = market.calc_transition(permanent={"PermShkStd": 0.05}, T=120)
print(f"K goes from {path.before.K:.3f} to {path.after.K:.3f}")
print(f"R goes from {path.before.R:.4f} to {path.after.R:.4f}")
path.plot()
plt.show()
