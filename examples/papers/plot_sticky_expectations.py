"""
Sticky expectations
===================

In Carroll, Crawley, Slacalek, Tokuoka and White (2020), households learn aggregate news
only now and then. That makes aggregate consumption smooth and its growth persistent,
although each household's own is neither.

They have a small open economy and a closed one (DSGE), each with informed
(frictionless) or sticky households. In the table, OLS and IV are slopes of consumption
growth on its lag. The rows "with their draws" are explained below it. Our paths are
half as long as the paper's.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from HARK.distributions import MeanOneLogNormal

from hark_pin.calibrations import compare_with_published, make_sticky_expectations

pd.set_option("display.max_columns", None)
rng = np.random.default_rng(0)


def regress_on_lag(series, length=200):
    """Mean OLS and IV slopes over samples, with their measurement error in log C."""
    logs = np.log(series[["C", "Y"]].mul(series["P"], axis=0))
    logs["C"] += rng.normal(0.0, 5.99e-6**0.5, len(logs))
    growth = logs.diff()
    known = [
        growth.shift(2),
        growth.shift(3),
        series["A"].shift(2),
        logs.diff(8).shift(2),
    ]
    data = (
        pd.concat([growth["C"], growth["C"].shift(), *known], axis=1)
        .dropna()
        .to_numpy()
    )
    slopes = []
    for sample in np.array_split(data, len(data) // length):
        centred = sample - sample.mean(axis=0)
        now, lag, instruments = centred[:, 0], centred[:, 1], centred[:, 2:]
        fitted = instruments @ np.linalg.lstsq(instruments, lag, rcond=None)[0]
        slopes.append([now @ lag / (lag @ lag), now @ fitted / (fitted @ lag)])
    return np.mean(slopes, axis=0)


def draw_as_they_did(market):
    """One draw sets a quarter's shocks, and the next quarter's change of regime."""
    draws = np.random.RandomState(0).rand(market.act_T)
    states = [5]
    for draw in draws[:-1]:
        states.append(market.MrkvArray[states[-1]].cumsum().searchsorted(draw))
    psi, xi = (MeanOneLogNormal(x**0.5).discretize(5).atoms[0] for x in (4e-5, 1e-5))
    permanent, transitory = divmod((25 * draws).astype(int), 5)
    return states, market.PermGroFacAgg[states] * psi[permanent], xi[transitory]


def summarise(series):
    growth = np.log(series[["C", "Y"]].mul(series["P"], axis=0)).diff()
    return [*series[["A", "C"]].mean(), *(100 * growth.std()), *regress_on_lag(series)]


rows, results = [], {}
for economy in ("Open", "DSGE"):
    for beliefs, update in (("frictionless", 1.0), ("sticky", 0.25)):
        market = make_sticky_expectations(economy == "Open", update, act_T=11_000)
        results[economy, beliefs] = found = market.solve()
        their_draws = found.calc_path(*draw_as_they_did(market))[1000:]
        rows += [summarise(found.series), summarise(their_draws)]
print(compare_with_published("sticky_aggregates", *rows).round(3))
informed = results["Open", "frictionless"]
with warnings.catch_warnings():
    # A few newborns have no income, and so no log.
    warnings.filterwarnings("ignore", ".* is not positive")
    spreads = [informed.calc_log_std(name) for name in ("aLvl", "cLvl", "pLvl")]
print(compare_with_published("sticky_cross_section", spreads).round(3))

# %%
# With independent shocks, informed households' consumption growth does not follow its
# lag, against the published slope. The HARK of 2019 drew the aggregate shocks and the
# changes of regime from one seed, so that a good shock foretold a better regime. Drawn
# that way, the open economy's OLS slopes and all four standard deviations of
# consumption growth come close to the published ones.
#
# Growth regimes last for decades, so mean wealth depends on the history drawn. Their
# 20,000 households add sampling noise to income growth, which ours has not. The
# instruments are our choice, and are weak when households are informed.
#
# After a 1% rise in permanent productivity, the informed raise spending at once, and
# the others as they learn of it.

states, shock = np.full(440, 5), np.where(np.arange(440) == 400, 1.01, 1.0)
for beliefs in ("frictionless", "sticky"):
    calm, moved = (
        results["Open", beliefs].calc_path(states, x) for x in (np.ones(440), shock)
    )
    plt.plot(
        100 * (moved["C"] * moved["P"] / calm["C"] - 1).to_numpy()[400:420],
        label=beliefs,
    )
plt.gca().set(xlabel="Quarter", ylabel="Consumption, % above its path", ylim=(0, None))
plt.legend()
plt.show()
