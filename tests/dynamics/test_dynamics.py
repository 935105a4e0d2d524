"""Jacobians and transition paths."""

import numpy as np
import pytest
import sequence_jacobian as sj
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from sequence_jacobian.hetblocks import hh_sim

import hark_pin as pin
from hark_pin.calibrations import (
    make_druedahl_hanc,
    make_harmenberg_notebook,
    make_harmenberg_paper,
)
from tests.helpers.truths import SEASONS, STATES, correlated_shocks, in_hark, snapshot, solved

SHOCKS = [
    "Rfree",
    "DiscFac",
    "LivPrb",
    "PermGroFac",
    "PermShkStd",
    "TranShkStd",
    "UnempPrb",
    "IncUnemp",
    "wage",
]
T = 70


def gap(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (pin.PINIndShockConsumerType, {"kLogInitMean": -1.0, "PermGroFacAgg": 1.003}),
        pytest.param(
            pin.PINMarkovConsumerType,
            STATES | {"UnempPrb": np.array([0.1, 0.02]), "BoroCnstArt": -0.3},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_columns_are_differences_of_the_nonlinear_path(kind, parameters):
    agent = solved(kind, aGridCount=200, aGridTolerance=1e-3, **parameters)
    before, (consumption, assets) = snapshot(agent), agent.calc_jacobian(SHOCKS, T)
    assert snapshot(agent) == before
    for shock in SHOCKS:
        for column in (0, 1, 10, 50):
            up, down = (
                agent.calc_path({shock: x * (np.arange(T) == column)}, T) for x in (1e-6, -1e-6)
            )
            for name, jacobian in (("C", consumption), ("A", assets)):
                exact, difference = jacobian[shock][:, column], (up[name] - down[name]) / 2e-6
                assert np.abs(exact - difference).max() <= 1e-4 * np.abs(exact).max(), (
                    shock,
                    column,
                )


def test_the_budget_identity_holds_with_death_and_growth():
    agent = solved(kLogInitMean=-np.inf, NewbornTransShk=True)
    steady, (consumption, assets) = agent.calc_steady_state(), agent.calc_jacobian(SHOCKS, T)
    lags = np.subtract.outer(np.arange(T), np.arange(T))
    lasting = np.where(lags >= 0, (0.98 * 1.01) ** lags, 0.0)
    sources = {
        "Rfree": 0.98 * steady.A * np.eye(T),
        "wage": np.eye(T),
        "PermGroFac": lasting / 1.01,
        "LivPrb": 1.03 * steady.A * np.eye(T) + 1.01 * (1 - 1 / steady.P) * lasting,
    }
    for shock in SHOCKS:
        carried = 0.98 * 1.03 * np.vstack([np.zeros(T), assets[shock][:-1]])
        assert (
            np.abs(consumption[shock] + assets[shock] - carried - sources.get(shock, 0.0)).max()
            < 1e-8
        ), shock


def test_the_path_is_what_harks_solver_and_simulator_give():
    agent = solved(LivPrb=[0.9], DiscFac=1.0)
    path = agent.calc_path(
        {"Rfree": [0.0, 0.0, 0.3], "PermGroFac": [0.0, 0.0, 0.0, 0.2], "LivPrb": [0.0, -0.2]}, 8
    )
    hark = in_hark(agent, AgentCount=40_000, T_sim=70)
    hark.initialize_sim()
    hark.simulate(60)
    dated = {
        "Rfree": [1.03, 1.33, 1.03],
        "PermGroFac": [1.01, 1.01, 1.21],
        "LivPrb": [0.7, 0.9, 0.9],
    }
    planner = in_hark(
        agent,
        cycles=1,
        T_cycle=3,
        PermShkStd=[0.1] * 3,
        TranShkStd=[0.1] * 3,
        aXtraCount=300,
        **dated,
    )
    planner.update()
    planner.solve(from_solution=agent.solution[0])
    for date in range(4):
        hark.solution = [planner.solution[date]]
        vars(hark).update({name: [x[date - 1]] for name, x in dated.items()} if date else {})
        hark.simulate(1)
        assert hark.state_now["aLvl"].mean() / agent.calc_steady_state().P == pytest.approx(
            path["A"][date], rel=0.02
        )


def test_a_zero_shock_stays_at_the_steady_state():
    agent = solved()
    assert agent.calc_path({"Rfree": [0.0]}, 200)["A"].to_numpy() == pytest.approx(
        agent.calc_steady_state().A, rel=1e-9
    )
    market = make_harmenberg_notebook()
    assert market.calc_transition(T=50).series["K"].to_numpy() == pytest.approx(
        market.equilibrium.K, rel=1e-8
    )


def test_it_agrees_with_sequence_jacobian_without_permanent_shocks():
    agent = pin.PINMarkovConsumerType(
        **pin.make_ar1_parameters(0.95, 0.3, cycles=0, DiscFac=0.975, Rfree=1.01)
    )
    # With one income a state, households bunch where the MPC jumps, and both tools need points.
    agent.aGridCount = 1600
    income, _, chain = sj.grids.markov_rouwenhorst(0.95, 0.3, 7)
    block = hh_sim.hh.add_hetinputs([hh_sim.income])
    steady = block.steady_state(
        {
            "a_grid": sj.grids.asset_grid(0, 200, 3000),
            "e_grid": income,
            "Pi": chain,
            "eis": 0.5,
            "beta": 0.975,
            "r": 0.01,
            "w": 1.0,
        }
    )
    theirs, ours = (
        block.jacobian(steady, inputs=["r", "w", "beta"], T=T),
        agent.calc_jacobian(["Rfree", "wage", "DiscFac"], T),
    )
    for output, jacobians in zip("CA", ours):
        assert gap(jacobians["Rfree"], theirs[output]["r"]) < 1e-3
        assert gap(jacobians["wage"], theirs[output]["w"]) < 1e-3
        # Their discount factor is dated by the period that it discounts from.
        assert gap(jacobians["DiscFac"][:, 1:], theirs[output]["beta"][:, :-1]) < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("shock", ["Rfree", "wage", "PermShkStd"])
def test_it_agrees_with_hark_where_growth_is_one(shock):
    parameters = {
        "kLogInitMean": -np.inf,
        "kLogInitStd": 0.0,
        "mCount": 400,
        "aXtraCount": 400,
        "tolerance": 1e-11,
    }
    hark = NewKeynesianConsumerType(**parameters)
    hark.compute_pe_steady_state()
    hark.neutral_measure = False
    hark.construct("IncShkDstn")
    hark.parameters["neutral_measure"] = False
    theirs, ours = (
        hark.calc_jacobian(shock, 20),
        pin.PINNewKeynesianConsumerType(**parameters).calc_jacobian(shock, 20),
    )
    assert gap(ours[1], theirs[1]) < 5e-3
    assert gap(ours[0], theirs[0]) < 2e-2


def test_agents_and_shocks_that_are_not_covered_are_refused():
    custom = solved()
    custom.IncShkDstn = [correlated_shocks()]
    cases = [
        (pin.PINPortfolioConsumerType(cycles=0), "Rfree", "sim_common_Rrisky"),
        (pin.PINIndShockConsumerType(**SEASONS), "Rfree", "several periods that repeat"),
        (solved(IncUnemp=0.0), "BoroCnstArt", "binds in one direction"),
        (custom, "PermShkStd", "not the one that its constructor builds"),
        (solved(), "rfree", "Did you mean 'Rfree'"),
    ]
    for agent, shock, cause in cases:
        with pytest.raises(pin.HarkPinError, match=cause):
            agent.calc_jacobian(shock, 10)
    with pytest.raises(pin.TooLargeError):
        solved().calc_jacobian("Rfree", 10**6)


@pytest.fixture(scope="module")
def market():
    return make_harmenberg_paper(aGridCount=150, LivPrb=0.97, DiscFac=0.97, DeprRte=0.08)


@sj.simple
def firm(K, Z, L):
    R = 1 + 0.33 * Z * (K(-1) / L) ** -0.67 - 0.08
    w = 0.67 * Z * (K(-1) / L) ** 0.33
    return R, w


@sj.simple
def clearing(A, K):
    excess = A - K
    return excess


def test_the_linear_response_is_sequence_jacobians_and_the_limit_of_the_nonlinear(market):
    shock, found = 0.01 * 0.8 ** np.arange(150), market.solve()
    block = market.make_household_block(T=150, names={"wRte": "w"})
    steady = sj.SteadyStateDict(
        {**block.steady_state.toplevel, "K": found.K, "Z": 1.0, "L": found.L, "excess": 0.0}
    )
    model = sj.create_model([block.jacobian, firm, clearing])
    theirs = model.solve_jacobian(steady, ["K"], ["excess"], ["Z"], T=150)["K"]["Z"] @ shock
    linear, tiny, full = (
        market.calc_transition({"TFP": x * shock}, T=150, linear=flag)
        for x, flag in ((1, True), (1e-2, False), (10, False))
    )
    responses = [x.series["K"].to_numpy()[1:] - found.K for x in (linear, tiny, full)]
    assert gap(responses[0], theirs[:-1]) < 1e-4
    assert gap(100 * responses[1], responses[0]) < 1e-3 < gap(responses[2] / 10, responses[0])
    series = full.series
    saved = series["Y"] - series["C"] + 0.92 * series["K"]
    assert saved.to_numpy()[:-1] == pytest.approx(series["K"].to_numpy()[1:], rel=1e-8)
    assert full.residual < 1e-8
    assert len(full.plot().lines) == 6
    assert "wRte" in repr(full)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change", "after"),
    [("TFP", 0.1, 1.1), ("DiscFac", -0.01, 0.96), ("PermShkStd", 0.03, [0.103])],
)
def test_a_permanent_change_leads_from_one_equilibrium_to_the_other(market, name, change, after):
    start = market.solve()
    other = make_harmenberg_paper(
        **{"aGridCount": 150, "LivPrb": 0.97, "DiscFac": 0.97, "DeprRte": 0.08, name: after}
    )
    path = market.calc_transition(permanent={name: change}, T=200)
    assert market.equilibrium is start
    assert path.series["K"].iloc[[0, -1]].tolist() == pytest.approx(
        [start.K, other.solve().K], rel=1e-5
    )
    assert other.calc_transition(initial=start, T=200).series["K"][5] == pytest.approx(
        path.series["K"][5], rel=2e-3
    )
    small, linear = (
        market.calc_transition(permanent={name: change / 100}, T=120, linear=x).series["C"]
        - start.C
        for x in (False, True)
    )
    assert gap(linear, small) < 0.02


def test_a_transition_from_less_capital(market):
    start = market.solve()
    path = market.calc_transition(initial=0.3, T=200).series["K"]
    assert path[0] == pytest.approx(0.3 * start.K)
    assert (np.diff(path[:60]) > 0).all()
    exact, linear = (
        market.calc_transition(initial=0.99, T=120, linear=x).series["K"] - start.K
        for x in (False, True)
    )
    assert gap(linear, exact) < 0.01


def test_a_bad_shock_is_reported(market):
    with pytest.raises(pin.InvalidInputError, match="Did you mean 'TFP'"):
        market.calc_transition({"tfp": [0.01]})
    with pytest.raises(pin.InvalidInputError, match="at most T"):
        market.calc_transition({"TFP": np.ones(20)}, T=10)


def test_a_transition_from_a_tenth_of_the_capital_with_persistent_income():
    path = make_druedahl_hanc(aGridCount=100).calc_transition(initial=0.1, T=150)
    assert path.series["K"].iloc[[0, -1]].tolist() == pytest.approx(
        [0.1 * path.after.K, path.after.K], rel=5e-3
    )
    assert path.residual < 1e-8


def test_annuities_stay_fair_when_survival_changes(market):
    jacobian, found = market.make_household_block("LivPrb", 6).jacobian, market.equilibrium
    assets, consumption = jacobian["A"]["LivPrb"][:, 2], jacobian["C"]["LivPrb"][:, 2]
    assert assets + consumption == pytest.approx(found.R * np.append(0.0, assets[:-1]), abs=1e-7)


def test_an_initial_equilibrium_with_other_weights_is_refused():
    def make(weights):
        return make_druedahl_hanc(aGridCount=100, type_weights=weights)

    with pytest.raises(pin.InvalidInputError, match="never die cannot change"):
        make([1, 1, 1]).calc_transition(initial=make([1, 1, 2]).solve())


def test_infeasible_paths_and_infinite_slopes_are_reported():
    with pytest.raises(pin.InvalidInputError, match="wage"):
        solved().calc_path({"wage": [-3.0]}, 2)
    with pytest.raises(pin.NoSolutionError, match="borrowing limit"):
        solved(BoroCnstArt=-1.4).calc_path({"wage": [-0.95]}, 2)
    with pytest.raises(pin.UnsupportedModelError, match="no finite derivative"):
        solved(UnempPrb=0.0, IncUnemp=0.0).calc_jacobian("UnempPrb", 8)
    agent = solved(UnempPrb=0.0, LivPrb=[1.0], PermShkStd=[0.0])
    assets = agent.calc_jacobian(["UnempPrb", "LivPrb", "PermShkStd"], 8)[1]["UnempPrb"]
    still, moved = (agent.calc_path({"UnempPrb": [0, 0, x]}, 8)["A"] for x in (0.0, 1e-5))
    assert gap(assets[:, 2], (moved - still) / 1e-5) < 1e-3


def test_a_markets_inattentive_households_learn_news_a_share_at_a_time(market):
    full, sticky = (
        market.make_household_block("wRte", 6, UpdatePrb=x).jacobian["C"]["wRte"] for x in (1, 0.3)
    )
    assert sticky[0, 1:] == pytest.approx(0.3 * full[0, 1:])
    assert sticky[1, 3] == pytest.approx(0.3 * full[1, 3] + 0.7 * 0.3 * full[0, 2])
    assert sticky[:, 0] == pytest.approx(full[:, 0])
