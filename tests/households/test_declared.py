"""Households that are declared as two functions."""

import os
import pickle
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled
from hypothesis import given
from hypothesis import strategies as st

import hark_pin as pin
from tests.helpers import declared
from tests.helpers.declared import Saver, declare
from tests.helpers.hours import CHAIN, LIFE, SMALL
from tests.helpers.truths import assert_agrees, simulate_means, solved

MODELS = {
    "debt": SMALL | {"BoroCnstArt": -0.5, "CRRA": 3.0},
    "natural limit": SMALL | {"BoroCnstArt": None, "IncUnemp": 0.1, "NewbornTransShk": True},
    "no benefit": SMALL | {"IncUnemp": 0.0, "CRRA": 1.0, "PermGroFac": [1.03]},
    "life": LIFE | {"BoroCnstArt": None},
    "terminal period": LIFE | {"LivPrb": [0.95] * 5},
    "chain": CHAIN | {"T_age": 12},
    "splurge": SMALL | {"Splurge": 0.3},
}
TWO_THINGS = DiscreteDistribution(np.array([0.5, 0.5]), np.array([0.7, 1.3]))


def make_pair(parameters):
    plain = pin.PINMarkovConsumerType if "Mrkv_p11" in parameters else pin.PINIndShockConsumerType
    return Saver(**parameters), plain(**parameters)


@pytest.mark.parametrize("name", MODELS)
def test_the_standard_budget_as_declared_is_the_fast_one(name):
    agents = make_pair(MODELS[name])
    ours, plain = (agent.calc_steady_state() for agent in agents)
    for measure, tolerance in (
        (lambda x: [x.A, x.C, x.M, x.calc_newborn_value()], 1e-4),
        (lambda x: [x.calc_mpc(), x.calc_variance("aNrm"), x.calc_gini("cNrm")], 2e-3),
    ):
        assert measure(ours) == pytest.approx(measure(plain), rel=tolerance)
    for shock in ("Rfree", "DiscFac"):
        ours, plain = (np.array(x.calc_jacobian(shock, 8)) for x in agents)
        assert ours == pytest.approx(plain, abs=2e-3 * np.abs(plain).max())


@given(st.floats(0.5, 8.0), st.floats(0.8, 1.0), st.floats(0.0, 0.15), st.floats(-0.3, 0.0))
def test_it_agrees_to_the_tolerance_at_random_parameters(crra, patience, risk, limit):
    parameters = SMALL | {"CRRA": crra, "DiscFac": patience, "PermShkStd": [round(risk, 2)]}
    ours, plain = (x.calc_steady_state() for x in make_pair(parameters | {"BoroCnstArt": limit}))
    assert pytest.approx(plain.A, rel=1e-4, abs=1e-5) == ours.A
    assert abs(ours.A - plain.A) <= 2.0 * (ours.A_error + plain.A_error) + 1e-9


def test_it_has_the_fast_ones_shares_paths_and_cheques():
    def use(agent):
        shocks = {"BoroCnstArt": [0.2, 0.1], "wage": [-0.1], "LivPrb": [-0.05]}
        return np.concatenate(
            [
                agent.calc_steady_state().calc_top_shares([0.1], "cLvl"),
                agent.calc_path(shocks, 4).to_numpy().ravel(),
                agent.calc_transfer_response(0.5, 3)["iMPC"],
                np.ravel(agent.calc_jacobian("BoroCnstArt", 4)),
                np.ravel(agent.calc_jacobian("LivPrb", 4)),
            ]
        )

    ours, plain = map(use, make_pair(MODELS["debt"]))
    assert ours == pytest.approx(plain, abs=5e-4)


@pytest.mark.slow
def test_it_has_the_fast_ones_market_and_transition():
    def use(agent):
        market = pin.AiyagariMarket([agent], DeprRte=0.08)
        path = market.calc_transition({"TFP": [0.05, 0.02]}, T=6)
        return [market.equilibrium.K, *path.series["K"], *path.calc_welfare_by_cohort()[-7:]]

    ours, plain = map(use, make_pair(LIFE | {"BoroCnstArt": -0.2, "Rfree": [1.03] * 5}))
    assert ours == pytest.approx(plain, rel=2e-4, abs=2e-5)


@pytest.mark.parametrize("name", ["debt", "life", "splurge"])
def test_it_writes_harks_solutions_and_simulates_as_the_standard_type(name):
    agents = make_pair(MODELS[name] | {"AgentCount": 50, "T_sim": 12})
    for agent in agents:
        agent.solve(compiled=True)
        agent.track_vars = ["aNrm", "cNrm"]
        agent.initialize_sim()
        agent.simulate()
    (ours, plain), cash = agents, np.array([0.5, 1.0, 3.0, 30.0])
    assert len(ours.solution) == len(plain.solution)
    for one, other in zip(ours.solution, plain.solution):
        assert one.cFunc(cash) == pytest.approx(other.cFunc(cash), rel=3e-4)
    assert ours.history["aNrm"] == pytest.approx(plain.history["aNrm"], abs=1e-3)
    assert ours.MPCnow == pytest.approx(plain.MPCnow, abs=0.03)


def test_an_edited_function_of_cash_is_followed():
    agents = make_pair(SMALL)
    for agent in agents:
        agent.solve(compiled=True)
        agent.solution[0].cFunc.y_list *= 0.9
    ours, plain = (agent.calc_steady_state().A for agent in agents)
    assert ours == pytest.approx(plain, rel=1e-3)
    assert ours > 1.1 * Saver(**SMALL).calc_steady_state().A


def pay_late(expected, grids, p):
    cash = declared.backward(expected, grids, p)["mNrm"].clip(max=1e100)
    return {"mNrm": cash, "rise": np.diff(cash, axis=1, append=cash[:, -1:])}


def take_late_pay(plan, state, shock, p, out):
    """Half of the income comes a period later."""
    out.dueNrm = shock.TranShk / 2
    out.yNrm = out.dueNrm + state.dueNrm / shock.PermShk
    place = (out.dueNrm - plan.dueNrm[0, 0]) / (plan.dueNrm[1, 0] - plan.dueNrm[0, 0])
    line, cash = int(place), state.bNrm + out.yNrm
    out.aNrm = pin.interpolate(cash, plan.mNrm[line], plan.aNrm[0], place - line, plan.rise[line])
    out.cNrm = cash - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA


@pytest.mark.slow
def test_a_second_state_gives_what_a_markov_chain_does():
    def make_shocks(incomes, chances):
        atoms = np.array([np.ones(len(incomes)), incomes])
        return DiscreteDistributionLabeled(
            np.array(chances), atoms, var_names=["PermShk", "TranShk"]
        )

    due = {"dueNrm": np.linspace(0.3, 0.7, 9)}
    kind = declare(pay_late, take_late_pay, outputs=["yNrm"], states=due, utility=declared.utility)
    common = {"cycles": 0, "NewbornTransShk": True, "DiscFac": 1.04, "aGridTolerance": 1e-2}
    common |= {"aGridCount": 200}
    ours = kind(
        **common | {"LivPrb": [0.9], "PermGroFac": [1.0], "Rfree": [1.03], "dueNrmInit": 0.35},
        IncShkDstn=[make_shocks([0.7, 1.3], [0.5, 0.5])],
        constructors={"IncShkDstn": None},
    )
    # The states are the last draw and the present one: low and low, low and high, and so on.
    chain = np.array([[0.5, 0.5, 0.0, 0.0], [0.0, 0.0, 0.5, 0.5]] * 2)
    by_state = {"LivPrb": 0.9, "PermGroFac": 1.0, "Rfree": 1.03}
    plain = pin.PINMarkovConsumerType(
        **common | {name: [np.full(4, x)] for name, x in by_state.items()},
        IncShkDstn=[[make_shocks([x], [1.0]) for x in (0.7, 1.0, 1.0, 1.3)]],
        MrkvArray=[chain],
        MrkvPrbsInit=chain[0],
        constructors={"IncShkDstn": None, "MrkvArray": None},
    )
    found, expected = ours.calc_steady_state(), plain.calc_steady_state()
    assert pytest.approx([expected.A, expected.C], rel=1e-3) == [found.A, found.C]
    assert found.calc_newborn_value() == pytest.approx(expected.calc_newborn_value(), rel=3e-4)
    assert found.calc_mean("dueNrm") == pytest.approx(0.5)
    jacobians = [np.array(x.calc_jacobian("Rfree", 6)) for x in (ours, plain)]
    assert jacobians[0] == pytest.approx(jacobians[1], abs=0.01 * np.abs(jacobians[1]).max())
    ours.solve()
    assert_agrees(found, simulate_means(ours, 2000, 40, 60), "AC", worst=0.2)


def pay_a_bill(plan, state, shock, p, out):
    out.yNrm = shock.TranShk * shock.Luck + p.Benefit
    out.aNrm = pin.interpolate(state.bNrm + out.yNrm, plan.mNrm, plan.aNrm)
    out.cNrm = state.bNrm + out.yNrm - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA


Lucky = declare(
    step=pay_a_bill,
    parameters={"Benefit": 0.0},
    amounts={"Benefit": 1},
    outputs="yNrm",
    shocks="Luck",
)


def test_its_own_shocks_and_parameters_act_as_income_shocks_would():
    ours = solved(Lucky, **SMALL, LuckDstn=TWO_THINGS, Benefit=0.1, NewbornTransShk=True)
    (psi, theta), chances = ours.IncShkDstn[0].atoms, ours.IncShkDstn[0].pmv
    atoms = np.array([psi.repeat(2), np.outer(theta, [0.7, 1.3]).ravel() + 0.1])
    crossed = DiscreteDistributionLabeled(
        chances.repeat(2) / 2, atoms, var_names=["PermShk", "TranShk"]
    )
    given = {"IncShkDstn": [crossed], "constructors": {"IncShkDstn": None}, "NewbornTransShk": True}
    plain = solved(pin.PINIndShockConsumerType, cycles=0, LivPrb=[0.9], **given)
    steady = ours.calc_steady_state()
    assert pytest.approx(plain.calc_steady_state().A, rel=1e-4) == steady.A
    assert ours.solution[0].cFunc(2.0, 1.0, Luck=1.3) == pytest.approx(
        plain.solution[0].cFunc(3.4), 1e-4
    )
    assert ours.calc_jacobian("Benefit", 3, outputs="L")[0] == pytest.approx(np.eye(3), abs=1e-6)
    assert_agrees(steady, simulate_means(ours, 2000, 40, 60), "AC", worst=0.2)
    ours.solution[0].cFunc = np.minimum
    with pytest.raises(pin.UnsupportedModelError, match="cFunc .* was replaced"):
        ours.simulate(1)


def look_at_the_rich(expected, grids, p):
    """It depends on what is expected far from where it leads."""
    cons = (p.DiscFac * p.LivPrb * expected.vP) ** (-1 / p.CRRA)
    return {"mNrm": grids.aNrm + 0.7 * cons + 0.3 * np.minimum(cons, cons[:, :1])}


def test_a_rule_that_meets_no_first_order_condition_still_has_the_right_jacobian():
    agent, path = declare(look_at_the_rich)(**SMALL), 1e-4 * (np.arange(6) == 4)
    change = agent.calc_path({"Rfree": path}, 6) - agent.calc_path({}, 6)
    assert agent.calc_jacobian("Rfree", 6)[1] @ path == pytest.approx(
        change["A"].to_numpy(), abs=5e-8
    )


def keep_a_fortune(plan, state, shock, p, out):
    """The poor stay poor, and the rich stay rich."""
    out.aNrm = p.Fortune if state.bNrm > 0.95 * p.Fortune else plan.aNrm[0]
    out.cNrm = state.bNrm + shock.TranShk - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA


def test_wealth_with_two_resting_places_is_refused_also_when_solved_by_iteration(monkeypatch):
    monkeypatch.setattr("hark_pin.numerics.linear_systems._estimate_iteration", lambda _: 0.0)
    kind = declare(step=keep_a_fortune, parameters={"Fortune": 3.0}, amounts={"Fortune": 1})
    immortals = pin.make_ar1_parameters(0.9, 0.3, 3, DiscFac=0.94, Rfree=1.01, cycles=0)
    with pytest.raises(pin.NoSteadyStateError, match="no unique"):
        kind(**immortals).calc_steady_state()


def take_powers(plan, state, shock, p, out):
    declared_step(plan, state, shock, p, out)
    out.Raised = p.Base**p.Power
    out.Whole = (3, 5, 7)[2 ** int(p.Base > 0)]


def test_a_power_in_a_step_is_that_of_numpy():
    given = {"parameters": {"Base": 1.0, "Power": 1.0}, "outputs": ["Raised", "Whole"]}
    rule = solved(declare(step=take_powers, **given), **SMALL).solution[0].rule
    bases = np.array([[-1.7, 0.0, 1e-9, 0.3, 41.0, np.inf, np.nan]]).T
    powers = np.append(np.arange(-4.0, 4.5, 0.5), [0.31, -2.7])
    found = rule.choose(0, 1.0, Base=bases, Power=powers)
    with np.errstate(all="ignore"):
        assert found["Raised"] == pytest.approx(bases**powers, rel=1e-14, nan_ok=True)
    assert (found["Whole"] == np.where(bases > 0, 7, 5)).all()


@pytest.fixture(scope="module")
def leisure_type():
    """The manual's household, without the rest of its page."""
    page, names = Path(__file__).parents[2] / "docs/scripts/howto/declare.py", {"__name__": "page"}
    exec(compile(page.read_text().split("# 2. A life")[0], page, "exec"), names)
    return names["Worker"]


def test_the_manuals_leisure_is_that_of_harks_model_of_labour(leisure_type):
    common = SMALL | {"NewbornTransShk": True, "IncUnemp": 0.0, "UnempPrb": 0.05, "CRRA": 3.0}
    common |= {"kLogInitMean": -1.0, "DiscFac": 0.96, "PermGroFac": [1.01], "Rfree": [1.03]}
    ours = leisure_type(**common, LsrWeight=0.7).calc_steady_state()
    harks = pin.PINLaborIntMargConsumerType(**common, LbrCostCoeffs=[np.log(0.7)])
    expected = harks.calc_steady_state()
    assert pytest.approx([expected.A, expected.C], rel=2e-4) == [ours.A, ours.C]
    assert ours.calc_mean("Lbr") == pytest.approx(expected.calc_mean("Lbr"), rel=2e-4)


@pytest.mark.slow
def test_a_search_recovers_from_prices_at_which_too_few_work_to_pay_pensions(leisure_type):
    life = pin.make_ar1_parameters(0.9, 0.3, 2, T_cycle=45, LivPrb=[0.995] * 44 + [0.0])
    agent = leisure_type(**life, T_retire=30, DiscFac=0.98, aGridTolerance=1e-3)
    government = pin.Government(PensionRte=0.1)
    found = pin.AiyagariMarket([agent], DeprRte=0.08, government=government).solve()
    assert abs(found.goods_residual) < 1e-4


def test_it_can_be_stored_and_copied():
    agent = solved(Saver, **CHAIN)
    for twin in (pickle.loads(pickle.dumps(agent)), deepcopy(agent)):
        assert type(twin) is type(agent)
        assert pytest.approx(agent.calc_steady_state().A) == twin.calc_steady_state().A


TAX = 0.0


def keep(income):
    return (1 - TAX) * income


def pay_tax(plan, state, shock, p, out):
    out.yNrm = keep(shock.TranShk)
    out.aNrm = pin.interpolate(state.bNrm + out.yNrm, plan.mNrm, plan.aNrm)
    out.cNrm = state.bNrm + out.yNrm - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA


def test_a_global_that_a_helper_reads_is_never_stale(monkeypatch):
    kind = declare(step=pay_tax, outputs=["yNrm"])
    before = kind(**SMALL, kLogInitMean=-np.inf).calc_steady_state().A
    monkeypatch.setitem(globals(), "TAX", 0.25)
    assert (
        pytest.approx(0.75 * before, rel=1e-4)
        == kind(**SMALL, kLogInitMean=-np.inf).calc_steady_state().A
    )


PROGRAM = """
import hark_pin as pin, rate
from tests.helpers.declared import backward, declare
def step(plan, state, shock, p, out):
    out.yNrm = rate.keep(shock.TranShk)
    out.aNrm = pin.interpolate(state.bNrm + out.yNrm, plan.mNrm, plan.aNrm)
    out.cNrm = state.bNrm + out.yNrm - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA
print(declare(step=step, outputs="yNrm")(cycles=0).calc_steady_state().L)
"""


@pytest.mark.slow
def test_the_cache_on_disk_follows_a_function_in_another_file(tmp_path):
    def run(share):
        (tmp_path / "rate.py").write_text(
            f"import numba\n@numba.njit\ndef keep(x): return {share} * x"
        )
        paths = {
            "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        return float(
            subprocess.check_output([sys.executable, "-c", PROGRAM], env=os.environ | paths)
        )

    assert [run(0.5), run(0.8), run(0.5)] == pytest.approx([0.5, 0.8, 0.5])


def forget_marginal_value(plan, state, shock, p, out):
    out.aNrm, out.cNrm = 0.0, state.bNrm + shock.TranShk


def misspell(plan, state, shock, p, out):
    out.vp = 1.0


def use_a_list(plan, state, shock, p, out):
    out.aNrm = np.polyfit([0, 1], [0, 1], 1)[0]


def forget_growth(plan, state, shock, p, out):
    cash = p.Rfree * state.aNrm + shock.TranShk
    out.aNrm = pin.interpolate(cash, plan.mNrm, plan.aNrm)
    out.cNrm = cash - out.aNrm
    out.vP = p.Rfree * out.cNrm**-p.CRRA


def need_subsistence(plan, state, shock, p, out):
    declared_step(plan, state, shock, p, out)
    out.vP = p.Rfree * (out.cNrm + 0.1) ** -p.CRRA


def fail_for_misers(plan, state, shock, p, out):
    declared_step(plan, state, shock, p, out)
    out.vP = np.nan if out.aNrm > 4.0 * out.cNrm else out.vP


def halve_by_whole_numbers(plan, state, shock, p, out):
    declared_step(plan, state, shock, p, out)
    out.vP *= 2 ** -int(p.CRRA)


declared_step = declared.step
MISTAKES = {
    "backward returns mNrm with shape": {"backward": lambda e, g, p: {"mNrm": g.aNrm[0, 1:]}},
    "backward must return a dict": {"backward": lambda e, g, p: g.aNrm},
    "backward gives NaN for mNrm": {"backward": lambda e, g, p: {"mNrm": np.log(g.aNrm - 1)}},
    "backward fails with AttributeError.*Beta.*DiscFac": {"backward": lambda e, g, p: p.Beta},
    "out.vP is nan: step never sets it": {"step": forget_marginal_value},
    "solver failed after some steps. out.vP is nan": {"step": fail_for_misers},
    "In step, a whole number is raised to a negative": {"step": halve_by_whole_numbers},
    "numba cannot compile step.*'vp'": {"step": misspell},
    "numba cannot compile step.*polyfit": {"step": use_a_list},
    "In step, .* differs from state.bNrm plus income": {"step": forget_growth},
    "does not scale.* step multiplies vP": {"step": need_subsistence},
    "does not scale.* vP by 0.25, and not by 0.5": {"expected": {"vP": -1}},
    "does not scale.* utility": {"utility": lambda out, p: np.sqrt(out.cNrm)},
    r"step must be a function of \(plan, state, shock, p, out\)": {"step": lambda plan, state: 0},
    "expected must map": {"expected": ["vP"]},
    "'DiscFac' cannot name": {"parameters": {"DiscFac": 0.9}},
    "must have yNrm.*LbrEff": {"parameters": {"wage": 1.0}},
    "one state besides aNrm": {"states": {"x": [0.0, 1.0], "y": [0.0, 1.0]}},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_with_its_function(message):
    with pytest.raises(pin.HarkPinError, match=message):
        declare(**MISTAKES[message])(**SMALL).calc_steady_state()


def test_what_the_model_does_not_give_is_refused():
    kind = declare()
    with pytest.raises(pin.UnsupportedModelError, match="utility"):
        kind(**SMALL).calc_steady_state().calc_welfare()
    with pytest.raises(pin.InvalidInputError, match="least_income"):
        kind(**SMALL, BoroCnstArt=None).calc_steady_state()
    with pytest.raises(pin.NoSolutionError, match="least_income"):
        kind(**SMALL, BoroCnstArt=-20.0, CRRA=2.5).calc_steady_state()
    with pytest.raises(pin.NoSolutionError, match="least_income"):
        kind(**SMALL, BoroCnstArt=-20.0).calc_steady_state()
    with pytest.raises(pin.NoSteadyStateError, match="Mean assets are infinite"):
        kind(**SMALL | {"DiscFac": 1.15, "Rfree": [1.25]}).calc_steady_state()
    with pytest.raises(pin.InvalidInputError, match="household_model"):
        pin.PINDeclaredConsumerType()


@given(st.lists(st.floats(0.5, 2.0), min_size=3, max_size=12), st.floats(0.0, 1.0))
def test_interpolation_is_exact_for_a_cubic_and_keeps_to_a_kink(widths, share):
    xs = np.append(0.0, np.cumsum(widths))
    x, cubic = share * xs[-1], np.polynomial.Polynomial([1.0, 1.0, 0.1, 0.01])
    assert pin.interpolate(x, xs, cubic(xs)) == pytest.approx(cubic(x))
    assert pin.interpolate(x, xs / 3, cubic(xs), 2.0, xs / 3) == pytest.approx(cubic(x))
    assert pin.interpolate(1.0, 1e17 * xs, 0.5e17 * xs) == pytest.approx(0.5)
    kinked = np.maximum(xs - xs[2], 0.0)
    assert pin.interpolate(x, xs, kinked) == pytest.approx(max(x - xs[2], 0.0), abs=1e-12)
    assert [pin.interpolate(y, xs, 2 * xs) for y in (-1.0, 99.0)] == pytest.approx([0.0, 198.0])
