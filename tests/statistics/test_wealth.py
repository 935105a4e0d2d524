"""Inequality, moments and MPCs, against exact samples and closed forms."""

import math

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle

import hark_pin as pin
from benchmarks.households import draw_household
from tests.helpers.truths import (
    RISKY,
    assert_agrees,
    draw_cross_section,
    in_hark,
    lorenz,
    simulate_means,
    solved,
    with_error,
)

POINTS = np.array([0.1, 0.3, 0.5, 0.8, 0.95, 0.99])
BASE = {"LivPrb": [0.95], "PermGroFac": [1.0], "DiscFac": 0.99}
CASES = {
    "plain": {},
    "growth": {"PermGroFac": [1.025], "PermGroFacAgg": 1.015, "DiscFac": 1.02},
    "debtors": {"BoroCnstArt": -1.0, "DiscFac": 1.01},
    "mass_at_zero": {"DiscFac": 0.85, "UnempPrb": 0.0, "TranShkStd": [0.2]},
    "dispersed_newborns": {"pLogInitStd": 0.7, "kLogInitMean": -1.0, "kLogInitStd": 1.0},
    "T_age": {"T_age": 15},
    "no_permanent_shocks": {"PermShkStd": [0.0], "pLogInitStd": 0.3},
    "growth_alone": {"PermShkStd": [0.0], "PermGroFac": [1.01]},
}


@pytest.mark.parametrize("case", CASES)
def test_shares_quantiles_and_gini_agree_with_a_large_sample(case):
    agent = solved(**(BASE | CASES[case]))
    steady, sample = agent.calc_steady_state(), draw_cross_section(agent)
    for letter in "acy":
        levels, variable = sample[letter] * sample["p"], f"{letter}Lvl"
        shares, errors = with_error(lambda x: lorenz(x, POINTS), levels)
        assert errors.max() < 0.005
        assert (
            np.abs(steady.calc_lorenz_shares(POINTS, variable) - shares) < 4 * errors + 3e-4
        ).all()
        gini, error = with_error(
            lambda x: 1 - 2 * lorenz(x, np.linspace(0.0005, 0.9995, 1000)).mean(), levels
        )
        assert abs(steady.calc_gini(variable) - gini) < 4 * error + 5e-4
    wealth, inner = sample["a"] * sample["p"], POINTS[:-1]
    quantiles = steady.calc_quantiles(inner)
    assert (np.quantile(wealth, inner - 0.01) - 0.005 <= quantiles).all()
    assert (quantiles <= np.quantile(wealth, inner + 0.01) + 0.005).all()
    assert steady.calc_lorenz_shares([0.0, 1.0]).tolist() == [0.0, 1.0]
    assert steady.calc_top_shares(1 - POINTS) == pytest.approx(
        1 - steady.calc_lorenz_shares(POINTS)
    )


@pytest.mark.parametrize("crra", [1.0, 2.0])
def test_moments_welfare_and_mpcs_agree_with_a_large_sample(crra):
    agent = solved(**(BASE | {"CRRA": crra, "PermShkStd": [0.07], "pLogInitStd": 0.2}))
    steady, sample = agent.calc_steady_state(), draw_cross_section(agent)
    a, c, p, mpc = (sample[name] for name in ("a", "c", "p", "mpc"))
    table = steady.calc_mpc_table(4)
    pairs = [
        (steady.calc_mean("aNrm"), a),
        (steady.calc_moment("cLvl", 2), (c * p) ** 2),
        (steady.calc_moment("aLvl", 2), (a * p) ** 2),
        (steady.calc_variance("cLvl"), (c * p - (c * p).mean()) ** 2),
        (steady.calc_mean("cNrm", power=2) * steady.calc_moment("pLvl", 2), c * p**2),
        (steady.calc_income_covariance("cNrm"), (c - c.mean()) * (p - p.mean())),
        (steady.calc_welfare(), np.log(c * p) if crra == 1.0 else -1 / (c * p)),
        (steady.calc_mpc(), mpc),
        (steady.calc_mpc(power=1) * steady.P, mpc * p),
        (steady.calc_mpc(periods=4), 1 - (1 - mpc) ** 4),
        (table.loc["Unemployed", "per period"], mpc[sample["y"] == 0.3]),
        (table.loc["Top 20%", "annual"], 1 - (1 - mpc[a > np.quantile(a, 0.8)]) ** 4),
        (table.loc["Bottom 50%", "per period"], mpc[a < np.median(a)]),
    ]
    for exact, draws in pairs:
        assert abs(exact - draws.mean()) < 4 * draws.std() / draws.size**0.5 + 2e-3 * abs(exact) * (
            draws.max() <= 1.001
        )


def test_the_consumption_equivalent_of_richer_newborns_is_their_extra_income():
    for crra in (1.0, 2.0):
        poor, rich = (
            solved(CRRA=crra, pLogInitMean=x, **BASE).calc_steady_state()
            for x in (0.0, math.log(1.2))
        )
        assert poor.calc_consumption_equivalent(rich) == pytest.approx(0.2, abs=1e-8)
    with pytest.raises(pin.InvalidInputError, match="one CRRA"):
        poor.calc_consumption_equivalent(solved(CRRA=1.5).calc_steady_state())


def test_the_variance_of_income_is_csts_equation_7_and_its_inverse_their_table_2():
    agent = solved(**BASE)
    second = agent.IncShkDstn[0].pmv @ agent.IncShkDstn[0].atoms[0] ** 2
    variance = pin.calc_income_variance(0.95, second)
    assert variance == pytest.approx(0.05 / (1 - 0.95 * second) - 1)
    assert agent.calc_steady_state().calc_variance("pLvl") == pytest.approx(
        (1 + variance) * second - 1
    )
    assert pin.calc_perm_shk_second_moment(0.95, variance) == pytest.approx(second)
    table = {2.5: 1.015, 7.5: 1.018, 3.1: 1.015, 3.6: 1.016, 5.2: 1.017, 7.3: 1.018, 6.4: 1.018}
    assert {x: round(pin.calc_perm_shk_second_moment(0.98, x), 3) for x in table} == table


def test_infinite_moments_are_reported_as_infinite():
    steady = solved().calc_steady_state()
    for call in (
        lambda: steady.calc_moment("cLvl", 2),
        lambda: steady.calc_variance("pLvl"),
        lambda: pin.calc_income_variance(0.99, 1.02),
    ):
        with pytest.warns(pin.InfiniteMomentWarning):
            assert call() == math.inf
    with pytest.raises(pin.NoSteadyStateError, match=r"p\*\*2"):
        steady.calc_mean("cNrm", power=2)
    with pytest.warns(pin.InfiniteMomentWarning):
        assert (
            solved(CRRA=5.0, PermGroFac=[1.0], DiscFac=0.85).calc_steady_state().calc_welfare()
            == -math.inf
        )


def test_moments_are_finite_exactly_below_the_tail_index():
    agent = solved(DiscFac=0.99, PermGroFac=[1.0], Rfree=[1.05], PermShkStd=[0.05])
    index, steady = agent.check_stationarity().tail_indices["aLvl"], agent.calc_steady_state()
    assert index == pytest.approx(-math.log(0.98) / math.log((0.99 * 0.98 * 1.05) ** 0.5))
    assert math.isfinite(steady.calc_moment("aLvl", index - 0.3))
    with pytest.warns(pin.InfiniteMomentWarning):
        assert steady.calc_moment("aLvl", index + 0.01) == math.inf


def test_the_conditions_are_the_papers():
    agent = pin.PINIndShockConsumerType(cycles=0)
    report, dstn = agent.check_stationarity(), agent.IncShkDstn[0]
    prob, psi, patience = dstn.pmv, dstn.atoms[0], (0.96 * 0.98 * 1.03) ** 0.5 / 1.01
    assert report.factors == pytest.approx(
        {
            "szeidl": patience / math.exp(prob @ np.log(psi)),
            "harmenberg": patience / math.exp(prob @ (psi * np.log(psi))),
            "death_modified_gic": 0.98 * patience * (prob @ (1 / psi)),
            "finite_mean_income": 0.98 * 1.01,
            "finite_mean_assets": 0.98 * 1.01,
            "finite_income_variance": 0.98 * 1.01**2 * (prob @ psi**2),
        }
    )
    assert 0.98 * prob @ (1.01 * psi) ** report.tail_indices["pLvl"] == pytest.approx(1.0)
    assert [name for name, holds in report.holds.items() if not holds] == ["finite_income_variance"]
    assert "margin" in repr(report)
    assert len(report.plot().patches) == 6


def test_the_conditions_use_the_risky_return():
    agent = pin.PINPortfolioConsumerType(**RISKY)
    dstn, share, shocks = agent.RiskyDstn, agent.ShareLimit[0], agent.IncShkDstn[0]
    returns = share * dstn.atoms[0] + (1 - share) * 1.03
    saved = (0.9 * 0.93 * dstn.pmv @ returns**-4.0) ** 0.2
    drift = dstn.pmv @ np.log(returns * saved) - shocks.pmv @ np.log(1.01 * shocks.atoms[0])
    assert agent.check_stationarity().factors["szeidl"] == pytest.approx(math.exp(drift))


@pytest.mark.slow
def test_the_weighted_law_can_exist_without_the_marginal_and_consumption_then_grows_with_income():
    parameters = {
        "LivPrb": [1.0],
        "PermGroFac": [1.02],
        "PermShkStd": [0.3],
        "CRRA": 1.0,
        "Rfree": [1.1],
        "DiscFac": 0.9,
    }
    agent = solved(neutral_measure=True, **parameters)
    report, steady = agent.check_stationarity(), agent.calc_steady_state()
    assert (report.holds["harmenberg"], report.holds["szeidl"]) == (True, False)
    with pytest.raises(pin.NoSteadyStateError, match="drifts up"):
        steady.calc_mpc()
    with pytest.raises(pin.NoSteadyStateError, match="spread without bound"):
        steady.calc_gini()
    for burn_in in (200, 500):
        assert_agrees(steady, simulate_means(agent, 6000, burn_in, 400, trend=1.02), "C", 0.05)
    ordinary = in_hark(agent, AgentCount=500, T_sim=1000)
    ordinary.initialize_sim()
    ordinary.simulate()
    assert np.median(ordinary.state_now["aNrm"]) > 1000 * steady.A


def test_the_lorenz_plot_shows_model_and_data_and_percentages_are_refused():
    steady = solved(**BASE).calc_steady_state()
    _, model, data = steady.plot_lorenz(wealth=[0, 0, 1, 3], weights=[1, 1, 1, 1]).lines
    assert np.interp(0.5, *model.get_data()) == pytest.approx(
        steady.calc_lorenz_shares(0.5), abs=1e-4
    )
    assert np.interp([0.4, 0.7], *data.get_data()) == pytest.approx([0.0, 0.2])
    with pytest.raises(pin.InvalidInputError, match="divide percentages"):
        steady.calc_lorenz_shares([20, 80])


def test_the_retired_have_their_own_row_in_the_mpc_table():
    agent = solved(**init_lifecycle)
    steady, ages = agent.calc_steady_state(), np.arange(agent.T_age)
    table = steady.calc_mpc_table(1)["annual"]
    working = steady.select(age=ages < agent.T_retire).calc_mpc_table(1)["annual"]
    assert table["Employed"] == pytest.approx(working["Employed"], rel=2e-4)
    assert table["Employed"] == pytest.approx(0.086, abs=5e-4)
    retired = steady.select(age=ages >= agent.T_retire)
    assert table["Retired"] == pytest.approx(retired.calc_mpc(), rel=2e-4)
    assert "Retired" not in working


def test_a_gini_from_fewer_points_than_assets_need_is_within_their_tolerance():
    draw = draw_household(90)
    agents = draw.make_agent(), draw.make_agent(aGridCount=1000)
    steady, fine = (pin.PINPopulation([agent]).calc_steady_state() for agent in agents)
    assert steady.calc_gini() == pytest.approx(fine.calc_gini(), abs=3e-5)
    assert max(points for _, points in steady._rankings) < steady._members[0].count


def test_a_top_share_does_not_stop_where_two_coarse_grids_agree_by_luck():
    life = {"cycles": 1, "T_cycle": 8, "T_age": 8, "CRRA": 5.0, "DiscFac": 0.9775}
    life |= {"LivPrb": [0.99] * 7 + [0.0], "PermGroFac": list(1.03 - np.arange(8) / 160)}
    life |= {"Rfree": [1.02] * 8, "PermShkStd": [0.1] * 8, "TranShkStd": [0.1] * 8}
    life |= {"PermShkCount": 2, "TranShkCount": 3, "UnempPrb": 0.0, "NewbornTransShk": True}
    ours, fine = (
        solved(**life, **grid).calc_steady_state().calc_top_shares([0.001])
        for grid in ({"aGridTolerance": 1e-5}, {"aGridCount": 1600})
    )
    assert ours == pytest.approx(fine, rel=1e-3)
