"""
Aggregate shocks
================

Tables 4, 5 and 7 of Carroll, Slacalek and Tokuoka (2014). They fitted 1,000 periods, so beside
each of our figures stands its standard deviation over stretches of that length. Their 8,000
households add noise that this leaves out.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hark_pin.calibrations import make_cst, make_cst_krusell_smith, make_ks_jedc

results = {
    "KS-JEDC": make_ks_jedc(progress=False).solve(),
    "Permanent shocks": make_cst_krusell_smith(progress=False).solve(),
}


def compare(result, published, statistic):
    stretches = [statistic(x) for _, x in result.series.groupby(result.series.index // 1000)]
    return pd.DataFrame(
        {
            "published": published,
            "ours": statistic(result.series),
            "sd": pd.DataFrame(stretches).std(),
        }
    )


def fit_law(series):
    logs, law = np.log(series["K"].to_numpy()), {}
    for state, name in enumerate(("bad", "good")):
        dates = np.flatnonzero(series["state"].iloc[:-1] == state)
        law[f"slope, {name}"], law[f"intercept, {name}"] = np.polyfit(
            logs[dates], logs[dates + 1], 1
        )
    return pd.Series(law)


published = {
    "KS-JEDC": [0.966, 0.122, 0.963, 0.138],
    "Permanent shocks": [0.965, 0.126, 0.963, 0.140],
}
print(
    "Table 7",
    pd.concat({x: compare(results[x], published[x], fit_law) for x in results}).round(4),
    sep="\n",
)
for name, result in results.items():
    print(f"{name}: R2 {result.r_squared.min():.6f}, Den Haan error {result.den_haan_max:.2%}")

results["Permanent shocks"].plot()
plt.show()

# %%
# Table 5. The representative agent is one household whose benefit equals its net pay.

insured = {
    "IncUnemp": [1.0, 0.96 / 0.9],
    "method": "simulation",
    "AgentCount": 1,
    "tolerance": 1e-4,
}
columns = {
    "Representative agent": make_ks_jedc(act_T=6000, progress=False, **insured).solve()
} | results
published = {
    "Representative agent": [0.24, 0.84, 0.15, 0.11, 0.86, 0.28, 0.67, 0.61],
    "KS-JEDC": [0.23, 0.86, 0.15, 0.13, 0.85, 0.26, 0.70, 0.63],
    "Permanent shocks": [0.13, 0.92, 0.11, 0.09, 0.77, 0.12, 0.81, 0.75],
}
print(
    pd.concat(
        {name: compare(x, published[name], x.calc_statistics) for name, x in columns.items()}
    ).round(3)
)

# %%
# Table 4, all at the published discount factors. Its KS-JEDC column has no aggregate shocks.

calm = make_cst(DiscFac=0.99, LivPrb=1.0, PermShkStd=0.0, TranShkStd=0.0)
tops = [0.01, 0.1, 0.2, 0.4, 0.6, 0.8]
models = {
    "KS-JEDC": calm.solve().steady_state,
    "No aggregate shocks": make_cst().solve().steady_state,
    "Aggregate shocks": results["Permanent shocks"],
}
published = {
    "KS-JEDC": [3.0, 22.9, 39.7, 65.4, 83.5, 95.1],
    "No aggregate shocks": [10.0, 38.0, 55.1, 76.9, 90.1, 97.5],
    "Aggregate shocks": [7.9, 34.2, 51.2, 73.8, 88.2, 96.8],
}
rows = {}
for name, model in models.items():
    rows[name, "published"], rows[name, "ours"] = published[name], 100 * model.calc_top_shares(tops)
rows["SCF 2004", "published"] = [33.9, 69.7, 82.9, 94.7, 99.0, 100.2]
print(pd.DataFrame(rows, index=[f"top {top:.0%}" for top in tops]).T.round(1).to_string())

# %%
# Nobody dies in KS-JEDC, so wealth spreads slowly. Here 3,000 households start with equal wealth
# at the stationary prices. After a run of their length the top holds much less than it will,
# as in their table and in their later program's results (2.6, 20.5, 35.9, 60.1, 78.5, 92.0).
# But their published bottom 40% hold as little as in the stationary state, which no one
# length of run gives together with their top.

agent = calm.agents[0]
start = np.log(calm.equilibrium.steady_state.A)
agent.assign_parameters(AgentCount=3000, T_sim=3300, kLogInitMean=start, neutral_measure=False)
agent.update()
agent.initialize_sim()
shares = {}
for length in (1100, 2200, 3300):
    agent.simulate(1100)
    held = np.sort(agent.state_now["aNrm"])[::-1].cumsum()
    shares[f"{length} periods"] = [100 * held[round(3000 * top) - 1] / held[-1] for top in tops]
print(pd.DataFrame(shares, index=[f"top {top:.0%}" for top in tops]).T.round(1))
