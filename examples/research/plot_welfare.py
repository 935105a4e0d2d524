"""
The welfare cost of permanent risk
==================================

Welfare here is the mean utility of all households in the economy of :term:`CST`. The
cost of risk is its :term:`consumption equivalent`: the rise in everyone's consumption
that would make up for it. It is a comparison of steady states, so it includes the extra
capital that precautionary saving brings. The cost grows with the variance of the
shocks, and with risk aversion.
"""

import matplotlib.pyplot as plt
import numpy as np

from hark_pin.calibrations import make_cst

deviations = np.linspace(0.0, 0.05, 6)
_, ax = plt.subplots(layout="constrained")
for crra in (1.0, 1.5):
    economies = [
        make_cst(CRRA=crra, PermShkStd=x).solve().steady_state for x in deviations
    ]
    costs = [
        100 * economy.calc_consumption_equivalent(economies[0]) for economy in economies
    ]
    print(f"CRRA {crra}: the largest risk costs {costs[-1]:.1f}% of consumption")
    ax.plot(deviations, costs, "o-", label=f"CRRA {crra}")
ax.set(
    xlabel="Quarterly standard deviation of permanent shocks",
    ylabel="Cost, % of consumption",
)
ax.legend()
plt.show()
