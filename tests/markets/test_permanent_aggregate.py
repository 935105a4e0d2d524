"""Permanent aggregate shocks, growth regimes and sticky expectations."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pytest
from HARK.ConsumptionSaving import ConsAggShockModel as hark

import hark_pin as pin
from hark_pin.calibrations import make_cstw_aggregate, make_sticky_expectations

HOUSEHOLD = {"cycles": 0, "PermGroFac": [1.0], "LivPrb": [0.9], "DiscFac": 0.9}
HOUSEHOLD |= {
    "PermShkCount": 3,
    "TranShkCount": 3,
    "kLogInitMean": -30.0,
    "NewbornTransShk": True,
}
SHOCKS = {"PermShkAggStd": 0.02, "TranShkAggStd": 0.02}
OPEN = {"Rfree": 1.08, "wRte": 1.5}


def make(agent=None, **options):
    agent = pin.PINIndShockConsumerType(**HOUSEHOLD | (agent or {}))
    defaults = {"DeprRte": 0.1, "act_T": 400, "T_discard": 100, "KGridWidth": 0.4}
    return pin.KrusellSmithMarket([agent], **defaults | options)


def test_with_no_aggregate_risk_it_is_the_stationary_equilibrium():
    own = {"IncUnemp": 0.1, "pLogInitStd": 0.3}
    found = make(own, PermGroFacAgg=1.02, UpdatePrb=0.5).solve()
    growing = HOUSEHOLD | own | {"PermGroFac": [1.02], "PermGroFacAgg": 1.02}
    calm = pin.AiyagariMarket([pin.PINIndShockConsumerType(**growing)], DeprRte=0.1).solve()
    last, steady = found.series.iloc[-1], calm.steady_state
    assert pytest.approx([calm.K, calm.C, calm.R], rel=1e-4) == [last.K, last.C, last.R]
    assert pytest.approx(1.02**300) == last.P
    with pytest.raises(pin.UnsupportedModelError, match="informed households"):
        found.calc_top_shares(0.1)
    found = make(own, PermGroFacAgg=1.02).solve()
    assert found.calc_top_shares(0.1) == pytest.approx(steady.calc_top_shares(0.1), abs=2e-3)
    assert found.calc_log_std("cLvl") == pytest.approx(steady.calc_log_std("cLvl"), abs=3e-3)
    table = steady.calc_mpc_table()
    assert found.calc_mpc_table().to_numpy() == pytest.approx(table.to_numpy(), abs=3e-3)


def test_goods_add_up_and_near_certain_updates_are_frictionless():
    regimes = {"PermGroFacAgg": [0.99, 1.02], "MrkvArray": [[0.7, 0.3], [0.2, 0.8]]}
    informed, nearly, sticky = (
        make(**SHOCKS, **regimes, UpdatePrb=x).solve().series for x in (1.0, 0.9999, 0.2)
    )
    assert nearly["C"].tolist() == pytest.approx(informed["C"].tolist(), rel=2e-5)
    assert sticky["C"].tolist() != pytest.approx(informed["C"].tolist(), rel=2e-3)
    for x in (informed, sticky):
        assert (x["C"] + x["A"]).tolist() == pytest.approx(
            (x["Y"] + 0.9 * x["K"]).tolist(), rel=1e-9
        )


@pytest.mark.parametrize("update", [1.0, 0.25])
def test_a_small_permanent_shock_gives_the_inattentive_jacobians_response(update):
    found, states = make(**OPEN, UpdatePrb=update).solve(), np.zeros(12, dtype=int)
    calm, moved = (found.calc_path(states, 1.0 + x * (np.arange(12) == 0)) for x in (0.0, 1e-4))
    response = (moved["C"] * moved["P"] - calm["C"]) / (1.5 * 1e-4)
    agent = pin.PINIndShockConsumerType(**HOUSEHOLD, Rfree=[1.08 / 0.9])
    jacobian = agent.calc_jacobian("wage", 120, UpdatePrb=update)[0]
    assert response.tolist() == pytest.approx(jacobian[:12].sum(axis=1), abs=3e-3)


def make_harks(kind, agent_kind=hark.AggShockConsumerType, **options):
    grids = {"aXtraCount": 40, "MaggCount": 7, "MaggPerturb": 0.05, "MaggExpFac": 0.9}
    agent = agent_kind(**HOUSEHOLD, **grids, AgentCount=4000, tolerance=1e-4)
    # This factor only centres its grid of aggregate resources.
    economy = kind([agent], act_T=400, DiscFac=0.843, **SHOCKS, **options)
    economy.make_AggShkHist()
    economy.give_agent_params()
    agent.track_vars = ["aLvl", "pLvl"]
    return agent, economy


@pytest.mark.parametrize("is_open", [pytest.param(False, marks=pytest.mark.slow), True])
def test_it_agrees_with_harks_economies(is_open):
    if is_open:
        agent, economy = make_harks(hark.SmallOpenEconomy, **OPEN)
    else:
        law = {"intercept_prev": -0.6, "slope_prev": 1.1, "tolerance": 0.02, "T_discard": 100}
        agent, economy = make_harks(hark.CobbDouglasEconomy, DeprRte=0.1, **law)
    economy.solve()
    history = {x: getattr(economy, x) for x in ("PermShkAggHist", "TranShkAggHist")}
    ours = make(**SHOCKS, **history, **(OPEN if is_open else {})).solve().series["A"].to_numpy()
    theirs = (agent.history["aLvl"].sum(axis=1) / agent.history["pLvl"].sum(axis=1))[100:]
    assert theirs.mean() == pytest.approx(ours.mean(), rel=0.01)
    assert np.corrcoef(theirs[1:], ours[:-1])[0, 1] > 0.9


def test_simulated_households_follow_the_histogram():
    exact = make(**SHOCKS).solve().series["K"].tolist()
    with pytest.warns(pin.AccuracyWarning, match="Den Haan.*AgentCount"):
        drawn = make({"AgentCount": 4000}, **SHOCKS, method="simulation", tolerance=1e-3).solve()
    assert np.corrcoef(drawn.series["K"], exact)[0, 1] > 0.8
    assert drawn.series["K"].mean() == pytest.approx(np.mean(exact), rel=0.005)


def test_calibration_recovers_the_factors_behind_its_targets():
    def make_market(centre, spread):
        people = pin.PINPopulation(make().agents).spread("DiscFac", centre, spread, 2)
        return pin.KrusellSmithMarket(people, DeprRte=0.1, act_T=200, T_discard=50, **SHOCKS)

    truth = make_market(0.92, 0.03).solve()
    shares = truth.calc_lorenz_shares([0.2, 0.4, 0.6, 0.8])
    fit = make_market(0.9, 0.0).calibrate(truth.calc_summary()["mean K/Y"], lorenz_targets=shares)
    assert (fit.DiscFac, fit.DiscFacSpread) == pytest.approx((0.92, 0.03), abs=3e-4)


def test_the_published_economies_solve_on_short_paths():
    found = make_cstw_aggregate(TypeCount=1, DiscFac=0.9894, act_T=500, T_discard=100).solve()
    assert found.calc_summary()["mean K/Y"] == pytest.approx(10.26, rel=0.02)
    informed, sticky = (
        make_sticky_expectations(True, x, MrkvHist=np.r_[0:11, 10:-1:-1].repeat(20), T_discard=0)
        .solve()
        .calc_summary()["sd of dC"]
        for x in (1.0, 0.25)
    )
    assert sticky < 0.8 * informed


def test_perceived_income_is_refused_in_plvl_and_works_as_the_manual_has_it():
    class Perceiving(pin.PINAggShockConsumerType):
        def get_shocks(self):
            super().get_shocks()
            self.shocks["PermShk"] /= self.PermShkAggNow

    agent, economy = make_harks(hark.SmallOpenEconomy, Perceiving, **OPEN)
    agent.neutral_measure = True
    with pytest.raises(pin.UnsupportedModelError, match="keep error = true / perceived"):
        economy.solve()
    page = (Path(__file__).parents[2] / "docs/reference/own_types.rst").read_text(encoding="utf-8")
    blocks = re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", page)
    exec(textwrap.dedent(next(x for x in blocks if "Sticky" in x)), manual := {})
    agent, economy = make_harks(hark.SmallOpenEconomy, manual["StickyConsumerType"], **OPEN)
    agent.neutral_measure = True
    economy.solve()
    history = {x: getattr(economy, x) for x in ("PermShkAggHist", "TranShkAggHist")}
    theirs = (agent.history["aLvl"].sum(axis=1) / agent.history["pLvl"].sum(axis=1))[101:]
    sticky, informed = (
        make(**SHOCKS, **history, **OPEN, UpdatePrb=x).solve().series["A"][:-1] for x in (0.25, 1.0)
    )
    assert (theirs - sticky).std() < 0.6 * (theirs - informed).std()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"UpdatePrb": 0.0}, "UpdatePrb"),
        ({"PermGroFacAgg": [1.0, 1.01]}, "PermGroFacAgg has 2 entries"),
        ({"MrkvArray": np.eye(2)}, "must recur"),
        ({"PermShkAggStd": -0.1}, "PermShkAggStd"),
        ({"wRte": 2.0}, "give Rfree too"),
        ({"MrkvHist": [0] * 300, "TranShkAggHist": [1.0], **SHOCKS}, "TranShkAggHist has 1"),
    ],
)
def test_bad_input_is_refused_by_name(options, cause):
    with pytest.raises(pin.InvalidInputError, match=cause):
        make(**options).solve()


def test_a_setting_given_to_the_wrong_side_warns():
    with pytest.warns(pin.HarkPinWarning, match="UpdatePrb has no effect.*KrusellSmithMarket"):
        agent = pin.PINIndShockConsumerType(cycles=0, PermGroFac=[1.0], UpdatePrb=0.25)
    agent.del_param("UpdatePrb")
    with pytest.warns(pin.HarkPinWarning, match="Give IncUnemp to the agents"):
        pin.KrusellSmithMarket([agent], PermShkAggStd=0.01, IncUnemp=0.8)


def make_regimes(**changes):
    agent = pin.PINIndShockConsumerType(cycles=0, PermGroFac=[1.0], PermShkCount=3, TranShkCount=3)
    regimes = {"PermGroFacAgg": [0.98, 1.02], "MrkvArray": [[0.9, 0.1], [0.04, 0.96]]}
    return pin.KrusellSmithMarket([agent], act_T=1200, T_discard=200, **regimes | changes)


def test_growth_regimes_get_a_wider_grid_and_a_curved_rule_that_households_follow():
    found = (market := make_regimes()).solve()
    series, agent = found.series, market.agents[0]
    assert found.degree > 1
    assert found.den_haan_max == np.abs(np.log(series["K"] / series["K_forecast"])).max() < 0.01
    for state, dates in series.groupby("state"):
        line = np.polyfit(np.log(dates["K"]), np.log(dates["A"]), 1)
        assert line == pytest.approx([found.slope[state], found.intercept[state]])
    # At its highest, where a straight law errs most, the Euler equation holds at the true saving.
    today, (psi, theta) = series.loc[series["K"].idxmax()], agent.IncShkDstn[0].atoms
    cons = found.calc_consumption(30.0, True, today["K"], int(today["state"]))
    expected = 0.0
    for state, chance in enumerate(market.MrkvArray[int(today["state"])]):
        growth = market.PermGroFacAgg[state]
        capital = today["A"] / growth
        gross = 0.975 + 0.36 * capital**-0.64
        cash = gross / 0.98 * (30.0 - cons) / (growth * psi) + 0.64 * capital**0.36 * theta
        later = growth * psi * found.calc_consumption(cash, True, capital, state)
        expected += chance * 0.96 * gross * agent.IncShkDstn[0].pmv @ later**-2.0
    assert expected**-0.5 == pytest.approx(cons, rel=1e-4)


def test_a_forecast_that_no_degree_mends_warns_and_smaller_shocks_end_it():
    with pytest.warns(pin.AccuracyWarning, match="Den Haan.*smaller aggregate shocks"):
        assert make_regimes(PermGroFacAgg=[0.94, 1.05]).solve().den_haan_max > 0.01
    assert make_regimes(PermGroFacAgg=[0.998, 1.002]).solve().degree == 1


def test_a_history_beyond_the_grid_is_refused_until_the_grid_is_widened():
    boom = np.ones(60, dtype=int), np.full(60, 1.03)
    with pytest.raises(pin.ConvergenceError, match=r"left its grid: it ranges from \d.*KGridWidth"):
        make_regimes(PermGroFacAgg=[0.998, 1.002]).solve().calc_path(*boom)
    wide = make_regimes(PermGroFacAgg=[0.998, 1.002], KGridWidth=0.8, KGridCount=7).solve()
    assert wide.calc_path(*boom)["K"].is_monotonic_decreasing


def test_only_the_informed_respond_to_a_new_regime():
    def respond(update):
        """To a switch at date 30 that leaves that date's growth as it was."""
        regimes = {"PermGroFacAgg": [1.0, 1.01], "MrkvArray": [[0.95, 0.05], [0.05, 0.95]]}
        found = make(**OPEN, **regimes, UpdatePrb=update).solve()
        calm, switch = (found.calc_path([0] * 30 + [x], np.ones(31)) for x in (0, 1))
        return (switch["C"] - calm["C"]).iloc[30]

    assert respond(0.25) == pytest.approx(0.25 * respond(1.0), rel=0.05)
