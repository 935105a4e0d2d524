"""
CST with aggregate shocks
=========================

These are tables 4, 5 and 7 of :term:`CST`. They compare the :term:`KS-JEDC` economy
with their own, which adds permanent shocks and deaths.

Table 7 is the :term:`law of motion` for log capital, in bad times and in good. They
fitted it on 1,000 periods. So under each of our rows, "sd" is its standard deviation
over stretches of that length. Their 8,000 households add noise that this leaves out. In
the figure, a forecast that never sees capital again can hardly be told from it.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin.calibrations import (
    compare_with_published,
    make_cst,
    make_cst_krusell_smith,
    make_ks_jedc,
)

pd.set_option("display.max_columns", None)

results = {
    "KS-JEDC": make_ks_jedc(progress=False).solve(),
    "Permanent shocks": make_cst_krusell_smith(progress=False).solve(),
}


def list_rows(result, statistic):
    """A statistic of the whole path, and its standard deviation over stretches."""
    stretches = [
        statistic(x) for _, x in result.series.groupby(result.series.index // 1000)
    ]
    return statistic(result.series), np.std(stretches, axis=0, ddof=1)


def fit_forecast(series):
    logs = np.log(series["K"].to_numpy())
    dates = [np.flatnonzero(series["state"].iloc[:-1] == state) for state in (0, 1)]
    slopes, intercepts = zip(
        *(np.polyfit(logs[now], logs[now + 1], 1) for now in dates)
    )
    return [*intercepts, *slopes]


rows = [row for result in results.values() for row in list_rows(result, fit_forecast)]
print(compare_with_published("cst_laws", *rows).round(4))
for name, result in results.items():
    fit, error = result.r_squared.min(), result.den_haan_max
    print(f"{name}: R2 {fit:.6f}, Den Haan error {error:.2%}")

results["Permanent shocks"].plot()
plt.show()

# %%
# Table 5 gives the correlations of consumption growth with its own lag ``C(-1)``, with
# income growth ``Y``, and with the interest rate ``r``. The last two columns compare
# growth over 4 and 8 quarters. The representative agent is one household whose benefit
# equals its net pay.

insured = {
    "IncUnemp": [1.0, 0.96 / 0.9],
    "method": "simulation",
    "AgentCount": 1,
    "tolerance": 1e-4,
}
economies = [
    make_ks_jedc(act_T=6000, progress=False, **insured).solve(),
    *results.values(),
]
rows = [
    row for result in economies for row in list_rows(result, result.calc_statistics)
]
print(compare_with_published("cst_correlations", *rows).round(3))

# %%
# Table 4 is the percent of wealth held by the richest, here at the published discount
# factors. Its KS-JEDC column has no aggregate shocks. Nobody dies there, so wealth
# spreads slowly: we also start 3,000 households with equal wealth, at the stationary
# prices.

calm = make_cst(DiscFac=0.99, LivPrb=1.0, PermShkStd=0.0, TranShkStd=0.0)
stationary, agent = calm.solve().steady_state, calm.agents[0]
tops = [0.01, 0.1, 0.2, 0.4, 0.6, 0.8]
rows = [
    100 * model.calc_top_shares(tops)
    for model in (results["Permanent shocks"], stationary)
]

start = np.log(stationary.A)
agent.assign_parameters(AgentCount=3000, T_sim=3300, kLogInitMean=start)
agent.update()
agent.initialize_sim()
for periods in (1100, 2200):
    agent.simulate(periods)
    held = np.sort(agent.state_now["aNrm"])[::-1].cumsum()
    rows.append([100 * held[round(3000 * top) - 1] / held[-1] for top in tops])
print(compare_with_published("cst_other_shares", *rows).round(1))

# %%
# After a run of their length the top holds much less than it will, as in their table
# and their later program. But their published bottom 40% hold as little as in the
# stationary state, which no one length of run gives together with their top.
