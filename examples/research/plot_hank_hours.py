"""
A one-asset HANK model with hours
=================================

Households choose their hours and save in government bonds. Firms set sticky prices, and
the central bank follows a Taylor rule. Dividends and taxes go to households in
proportion to their skill. The equations and parameters are those of the one-asset model
that comes with sequence-jacobian, whose households have a persistent skill and live for
ever.

The second economy adds permanent shocks, and lives of forty years on average. It needs
less patient households to hold the same bonds, and responds to monetary policy almost
as the first does.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sequence_jacobian as sj
from scipy.optimize import root

from hark_pin import PINHoursConsumerType, make_ar1_parameters

T, RATE, BONDS, MARKUP, SLOPE, TAYLOR = 300, 0.005, 5.6, 1.2, 0.1, 1.5
WAGE = 1 / MARKUP
RISKS = {
    "No permanent shocks": {"LivPrb": 1.0, "PermShkStd": 0.0},
    "Permanent shocks": {"LivPrb": 0.99375, "PermShkStd": 0.06},
}

# %%
# In each economy, patience and the disutility of work are set so that households hold
# the bonds and supply one unit of labour. Survivors share the assets of the dead
# through annuities.


def make_household(patience, disutility, risk):
    annuity = (1 + RATE) / risk["LivPrb"]
    parameters = make_ar1_parameters(
        0.966, 0.5, 7, DiscFac=patience, Rfree=annuity, **risk
    )
    return PINHoursConsumerType(
        **parameters,
        cycles=0,
        Frisch=0.5,
        LbrDisutil=disutility,
        wage=WAGE,
        Transfer=1 - WAGE - RATE * BONDS,
        progress=False,
    )


def calc_gaps(tastes, risk):
    agent = make_household(*tastes, risk)
    agent.solve()
    steady = agent.calc_steady_state()
    return np.log([steady.A / BONDS, steady.L])


agents = {}
for name, risk in RISKS.items():
    fit = root(
        calc_gaps, [0.975, 0.8], args=(risk,), tol=1e-6, options={"factor": 0.01}
    )
    if not fit.success:
        raise RuntimeError(fit.message)
    agents[name] = make_household(*fit.x, risk)

# %%
# The rest of the model. Output equals the labour that firms hire, and the cost of
# changing prices drops out to first order.


@sj.simple
def policy(pi, shock, survival):
    r = (1 + RATE + shock(-1) + TAYLOR * pi(-1)) / (1 + pi) - 1
    Rfree = (1 + r) / survival
    return r, Rfree


@sj.simple
def firms(Y, wage, pi, r):
    Transfer = (1 - wage) * Y - r * BONDS
    pricing = pi - SLOPE * (wage - WAGE) - pi(+1) * Y(+1) / Y / (1 + r(+1))
    return Transfer, pricing


@sj.simple
def clearing(A, C, L, Y):
    assets, labour, goods = A - BONDS, L - Y, C - Y
    return assets, labour, goods


# %%
# The central bank cuts its rate by a quarter of a point, and the cut fades. The market
# for goods is left out of the system, so its residual checks the household's Jacobians.

cut = -0.0025 * 0.61 ** np.arange(T)
titles = {"Y": "Output", "wage": "Real wage", "pi": "Inflation"}
_, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
table = {}
for name, agent in agents.items():
    households = agent.make_household_block(["Rfree", "wage", "Transfer"], T)
    steady = households.steady_state.copy()
    steady.update({"Y": 1.0, "r": RATE, "survival": RISKS[name]["LivPrb"]})
    steady.update(
        dict.fromkeys(["pi", "shock", "pricing", "assets", "labour", "goods"], 0.0)
    )
    model = sj.create_model([households.jacobian, policy, firms, clearing])
    unknowns, targets = ["Y", "wage", "pi"], ["assets", "labour", "pricing"]
    response = model.solve_jacobian(steady, unknowns, targets, ["shock"], T=T)
    paths = response @ {"shock": cut}
    table[name] = {
        "DiscFac": agent.DiscFac,
        "LbrDisutil": agent.LbrDisutil,
        "Output on impact, %": 100 * paths["Y"][0],
    }
    print(f"{name}: the market for goods clears to {max(abs(paths['goods'])):.0e}")
    for ax, (variable, title) in zip(axes, titles.items()):
        ax.plot(100 * paths[variable][:13] / (steady[variable] or 1.0), label=name)
        ax.set(title=title, xlabel="Quarter")
axes[0].set_ylabel("Percent from the steady state")
axes[0].legend()
print(pd.DataFrame(table).round(4))
plt.show()
