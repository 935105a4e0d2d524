"""The tables that papers print, against ordinary samples."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hark_pin
from hark_pin.numerics.densities import AssetIntervals
from hark_pin.statistics.levels import find_log_income_range
from tests.helpers.truths import LIFE, draw_cross_section, solved

MODELS = {
    "growth": {"LivPrb": [0.9], "DiscFac": 1.03, "pLogInitStd": 0.4},
    "debt": {"LivPrb": [0.9], "BoroCnstArt": -0.5, "pLogInitStd": 0.4},
    "no permanent risk": {"LivPrb": [0.9], "PermShkStd": [0.0], "PermGroFac": [1.0]},
}


@pytest.fixture(scope="module", params=list(MODELS))
def economy(request):
    agent = solved(**MODELS[request.param])
    return agent.calc_steady_state(), draw_cross_section(agent)


@pytest.mark.parametrize("variable", ["aLvl", "yLvl", "aNrm"])
def test_mpcs_by_quintile(economy, variable):
    steady, sample = economy
    values = sample[variable[0]] * sample["p"] ** variable.endswith("Lvl")
    ranked = sample["mpc"][np.argsort(values.round(10), kind="stable")].reshape(5, -1)
    table = steady.calc_mpc_by(variable, 5, 4)
    assert table["per period"].tolist() == pytest.approx(ranked.mean(axis=1), abs=0.006)
    assert table["annual"].tolist() == pytest.approx(
        1 - ((1 - ranked) ** 4).mean(axis=1), abs=0.006
    )
    assert table["per period"].mean() == pytest.approx(steady.calc_mpc(), abs=2e-4)


def test_standard_deviations_of_logs(economy):
    steady, sample = economy
    logs = {"cNrm": sample["c"], "cLvl": sample["c"] * sample["p"], "pLvl": sample["p"]}
    for name, values in logs.items():
        assert steady.calc_log_std(name) == pytest.approx(np.log(values).std(), abs=2e-3)
    assets = (sample["a"] * sample["p"])[sample["a"] > 1e-12]
    with pytest.warns(hark_pin.HarkPinWarning, match="not positive for"):
        assert steady.calc_log_std("aLvl") == pytest.approx(np.log(assets).std(), rel=0.03)


def test_the_spread_of_log_income_has_its_closed_form():
    agent = solved(LivPrb=[0.95], PermGroFac=[1.0])
    dstn = agent.IncShkDstn[0]
    mean, square = (dstn.pmv @ np.log(dstn.atoms[0]) ** n for n in (1, 2))
    variance = (square - mean**2) / 0.05 + mean**2 * 0.95 / 0.05**2  # a geometric sum of shocks
    assert agent.calc_steady_state().calc_log_std("pLvl") ** 2 == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize("variable", ["aLvl", "bNrm"])
def test_quantiles_by_age_are_those_of_each_selection(variable):
    steady = solved(**LIFE).calc_steady_state()
    table = steady.calc_quantile_profile([0.5, 0.9], variable)
    assert table.loc[2].tolist() == pytest.approx(
        steady.select(age=2).calc_quantiles([0.5, 0.9], variable), rel=2e-3
    )
    bands = steady.calc_quantile_profile(0.5, variable, bands={"all": range(6)})
    assert bands.loc["all", 0.5] == pytest.approx(steady.calc_quantiles(0.5, variable), rel=2e-3)
    with pytest.raises(hark_pin.InvalidInputError, match="band 'old'"):
        steady.calc_quantile_profile(0.5, variable, bands={"old": [80]})


@given(st.lists(st.floats(1.0, 2.95), min_size=4, max_size=12))
def test_a_wide_top_leaves_the_lower_slabs_where_they_are(ratios):
    widths = np.append(np.ones(10), np.cumprod(ratios))
    edges = AssetIntervals(np.append(0.0, widths.cumsum()), 1).edges
    assert edges[4:8] == pytest.approx([3.5, 4.5, 5.5, 6.5]) and (np.diff(edges) >= 0).all()


@pytest.mark.parametrize("variable", ["pLvl", "yLvl"])
def test_mpcs_by_income_when_many_incomes_nearly_tie(variable):
    lumpy = {"LivPrb": [0.92], "PermGroFac": [1.0], "PermShkStd": [0.056], "PermShkCount": 3}
    agent = solved(DiscFac=0.97, IncUnemp=0.0, TranShkCount=3, **lumpy)
    sample, table = draw_cross_section(agent), agent.calc_steady_state().calc_mpc_by(variable, 5, 4)
    incomes = sample["p"] * (sample["y"] if variable == "yLvl" else 1.0)
    ranked = sample["mpc"][np.argsort(incomes.round(10), kind="stable")].reshape(5, -1)
    assert table["per period"].tolist() == pytest.approx(ranked.mean(axis=1), rel=0.01)
    assert 0.0 < table.attrs["error"]["per period"] < 0.003


def test_mpcs_are_checked_against_a_second_grid():
    table, exact = (
        solved(aGridCount=n).calc_steady_state().calc_mpc_table(4) for n in (None, 3000)
    )
    assert ((table - exact).abs().max() < pd.Series(table.attrs["error"])).all()
    coarse = solved(aGridCount=10, DiscFac=0.985)
    with pytest.warns(hark_pin.AccuracyWarning, match="Mean assets"):
        steady = coarse.calc_steady_state()
    for ask in (steady.calc_mpc, steady.calc_mpc_table, lambda: steady.calc_mpc_by("aNrm")):
        with pytest.warns(hark_pin.AccuracyWarning, match="MPC has not converged"):
            ask()


def test_only_the_user_can_say_how_long_a_period_is():
    steady = solved(PermShkCount=3, TranShkCount=3).calc_steady_state()
    for table in (steady.calc_mpc_table(), steady.calc_mpc_by("aNrm")):
        assert list(table) == list(table.attrs["error"]) == ["per period"]
    assert steady.calc_mpc_table(4)["annual"].iloc[0] == pytest.approx(
        steady.calc_mpc(periods=4), rel=1e-3
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_high_moments_of_a_long_life_overflow_in_silence():
    agent = solved(
        T_age=400,
        LivPrb=[0.975],
        PermShkStd=[0.15],
        PermShkCount=2,
        TranShkCount=2,
        PermGroFac=[1.0],
        aGridCount=50,
    )
    low, high = find_log_income_range(agent.calc_steady_state()._members[0].population, 1e-6)
    assert -40.0 < low < -3.0 and 3.0 < high < 40.0
