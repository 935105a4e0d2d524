"""Lifetime utility: of a newborn, and of each cohort along a path."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin import PINIndShockConsumerType as Agent
from tests.helpers.fiscal import (
    BETA,
    GROWING,
    SHORT,
    SIXTY,
    YOUTH,
    follow_diamond,
    make_diamond,
    make_market,
)
from tests.helpers.own_models import make, with_own_solver, with_own_steps
from tests.helpers.truths import LIFE, STATES, in_hark, solved

QUICK = YOUTH | {"LivPrb": [0.85], "PermShkCount": 3, "TranShkCount": 3}


def simulate_value(agent, periods=60, households=20_000):
    """The mean and its error, over one cohort's lives in levels in HARK's own simulation."""
    twin = in_hark(agent, AgentCount=households, T_sim=periods)
    twin.track_vars, total = [], np.zeros(households)
    twin.initialize_sim()
    for age in range(periods):
        twin.simulate(1)
        cons = twin.state_now["pLvl"] * twin.controls["cNrm"] / twin.shocks.get("PrefShk", 1.0)
        power = 1.0 - agent.CRRA
        utility = cons**power / power if power else np.log(cons)
        total += np.where(twin.t_age == age + 1, agent.DiscFac**age * utility, 0.0)
    return total.mean(), total.std() / households**0.5


HOUSEHOLDS = {
    "growth": lambda: solved(**QUICK | {"PermGroFac": [1.05], "pLogInitStd": 0.3, "CRRA": 3.0}),
    "log": lambda: solved(**QUICK | {"PermGroFac": [1.05], "pLogInitMean": 0.4, "CRRA": 1.0}),
    "last age": lambda: solved(**QUICK | {"T_age": 7, "CRRA": 0.6, "PermGroFacAgg": 1.04}),
    "life cycle": lambda: solved(**LIFE | {"LivPrb": [*LIFE["LivPrb"][:-1], 0.0]}),
    "states": lambda: solved(
        pin.PINMarkovConsumerType,
        **STATES | {"LivPrb": [np.array([0.9, 0.7])], "MrkvPrbsInit": np.array([1.0, 0.0])},
    ),
    "tastes": lambda: make("tastes", LivPrb=[0.85], tolerance=1e-6),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x == "states")) for x in HOUSEHOLDS]
)
def test_a_newborns_value_agrees_with_a_simulation_in_levels(name):
    agent = HOUSEHOLDS[name]()
    mean, error = simulate_value(agent, min(agent.T_age or 45, 45))
    assert (
        abs(agent.calc_steady_state().calc_newborn_value() - mean) < 4.0 * error < 0.04 * abs(mean)
    )


@settings(max_examples=12)
@given(
    st.sampled_from([0.5, 1.0, 2.0, 3.7]),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([0.0, None]),
    st.floats(0.8, 0.95),
)
def test_it_is_the_value_function_that_the_envelope_condition_gives(crra, benefit, limit, survival):
    life = {"CRRA": crra, "IncUnemp": benefit, "BoroCnstArt": limit, "LivPrb": [survival]}
    agent = solved(
        **QUICK | life | {"NewbornTransShk": False, "vFuncBool": True, "UnempPrb": 0.005}
    )
    dstn, value = agent.IncShkDstn[0], agent.solution[0].vFunc(1.0)
    if crra == 1.0:
        value += dstn.pmv @ np.log(dstn.atoms[0]) / (1.0 - agent.DiscFac * survival)
    else:
        value *= dstn.pmv @ dstn.atoms[0] ** (1.0 - crra)
    assert agent.calc_steady_state().calc_newborn_value() == pytest.approx(value, 2e-4, abs=3e-4)


def test_it_is_finite_when_a_life_without_saving_would_be_worth_minus_infinity():
    agent = solved(**QUICK | {"CRRA": 6.0, "PermShkStd": [0.15], "LivPrb": [0.9], "DiscFac": 0.9})
    (psi, theta), chances = agent.IncShkDstn[0].atoms, agent.IncShkDstn[0].pmv
    assert 0.81 * chances @ psi**-5.0 > 1.0
    cash = np.geomspace(0.3, 1e12, 6000)
    cons, value = agent.solution[0].cFunc(cash), np.zeros(cash.size)
    later = np.log(agent.Rfree[0] * (cash - cons) / psi[:, None] + theta[:, None])
    for _ in range(300):
        value = cons**-5.0 + 0.81 * chances * psi**-5.0 @ np.interp(later, np.log(cash), value)
    expected = chances * psi**-5.0 @ np.interp(theta, cash, value) / -5.0
    assert agent.calc_steady_state().calc_newborn_value() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("crra", [1.0, 2.0])
def test_in_continuous_time_it_is_the_discounted_flow_of_a_cohort(crra):
    """Undiscounted, a life is worth the mean utility of the living times its length."""
    agent = pin.PINContinuousTimeConsumerType(CRRA=crra, DiscRte=0.0, IntRte=0.03, DeathRte=0.1)
    agent.solve()
    steady = agent.calc_steady_state()
    assert steady.calc_newborn_value() == pytest.approx(steady.calc_welfare() / 0.1, rel=1e-3)


def test_types_count_by_their_births():
    agents = [solved(**QUICK | {"LivPrb": [x]}) for x in (0.8, 0.9)]
    people = pin.PINPopulation(agents, birth_weights=[1, 3]).calc_steady_state()
    values = [agent.calc_steady_state().calc_newborn_value() for agent in agents]
    assert people.calc_newborn_value() == pytest.approx(0.25 * values[0] + 0.75 * values[1])
    with pytest.raises(pin.InvalidInputError, match="differ in DiscFac, LivPrb"):
        people.select(type=0).calc_consumption_equivalent(people.select(type=1), at="birth")


@pytest.mark.parametrize("crra", [1.0, 2.5])
def test_a_richer_birth_is_worth_its_size(crra):
    poor, rich = (solved(**QUICK | {"CRRA": crra, "pLogInitMean": x}) for x in (0.0, np.log(1.2)))
    gain = poor.calc_steady_state().calc_consumption_equivalent(rich.calc_steady_state(), "birth")
    assert gain == pytest.approx(0.2)


def test_what_has_no_lifetime_value_says_so():
    with pytest.raises(pin.InvalidInputError, match="whole life"):
        solved(**SHORT).calc_steady_state().select(age=2).calc_newborn_value()
    starving = solved(**QUICK | {"IncUnemp": 0.0}).calc_steady_state()
    with pytest.warns(pin.InfiniteMomentWarning, match="nothing to consume"):
        assert starving.calc_newborn_value() == -np.inf
    with pytest.raises(pin.InvalidInputError, match="Choose from: period, birth"):
        starving.calc_consumption_equivalent(starving, at="born")
    proud, humble = (make("own solver", Status=x, aGridTolerance=1e-3) for x in (0.3, 0.0))
    with pytest.raises(pin.UnsupportedModelError, match="values_only_consumption"):
        proud.calc_steady_state().calc_newborn_value()
    proud.values_only_consumption = True
    values = [x.calc_steady_state().calc_newborn_value() for x in (proud, humble)]
    assert values[0] < values[1]  # It saves too much for one who values nothing else.


def test_the_cost_of_debt_agrees_with_an_independent_solver():
    old, new = (make_market(YOUTH, GovToY=0.2, BondsToY=x).solve().steady_state for x in (0, 1))
    assert old.calc_newborn_value() == pytest.approx(-23.95696, abs=1e-4)
    assert old.calc_consumption_equivalent(new, at="birth") == pytest.approx(-0.127649, abs=1e-5)


@pytest.mark.slow
def test_a_pension_cut_agrees_with_an_independent_solver():
    path = make_market(SIXTY, PensionRte=0.4).calc_transition(permanent={"PensionRte": -0.2}, T=140)
    capital = [5.33566, 5.41402, 5.68247, 5.92861, 6.18839, 6.24625]
    assert path.series["K"][[0, 1, 5, 10, 20, 40]].tolist() == pytest.approx(capital, abs=5e-5)
    gains, expected = path.calc_welfare_by_cohort(), [-16.438, -20.129, 0.028, 7.951, 9.877]
    assert (100 * gains[[-59, -40, -20, 0, 100]]).tolist() == pytest.approx(expected, abs=0.002)
    assert gains.index.tolist() == list(range(-59, 140)) and 0.0 < gains.attrs["error"] < 1e-5
    old, new = path.before.steady_state, path.after.steady_state
    assert gains[139] == pytest.approx(old.calc_consumption_equivalent(new, "birth"), abs=1e-6)


def test_diamonds_cohorts_have_their_closed_form():
    path = make_diamond(PensionRte=0.3).calc_transition(permanent={"PensionRte": -0.2}, T=20)
    capital = path.before.K / path.before.L
    old, new = (follow_diamond(capital, [x] * 12)[1:] for x in (0.3, 0.1))
    young, retired = np.log(new / old)
    gains = path.calc_welfare_by_cohort()
    assert gains[-2] == pytest.approx(np.expm1(retired[0]), abs=1e-6)
    assert gains[-1] == pytest.approx(
        np.expm1((young[0] + BETA * retired[1]) / (1 + BETA)), abs=1e-6
    )


LIVES = {
    "ages": SHORT | GROWING,
    "youth": QUICK | {"CRRA": 1.0, "BoroCnstArt": -0.3},
    "last age": QUICK | {"T_age": 8, "DiscFac": 1.0},
}


@pytest.mark.parametrize("name", LIVES)
def test_no_reform_gives_no_gain_and_late_cohorts_gain_as_between_steady_states(name):
    market = make_market(LIVES[name], DeprRte=0.3, GovToY=0.1, PensionRte=0.0)
    assert (
        market.calc_transition(permanent={"GovToY": 0}, T=5).calc_welfare_by_cohort().abs().max()
        < 1e-8
    )
    path = market.calc_transition(permanent={"CapTaxRte": 0.3}, T=60)
    gain = path.before.steady_state.calc_consumption_equivalent(path.after.steady_state, "birth")
    assert path.calc_welfare_by_cohort().loc[59] == pytest.approx(gain, abs=1e-5) != 0.0


def test_cohorts_alive_at_a_reform_agree_with_a_simulation_in_levels():
    """Under the old rule until date 0, and then under a plain solver's at the path's prices."""
    market = make_market(QUICK | {"T_age": 30, "CRRA": 3.0, "pLogInitStd": 0.2}, DeprRte=0.2)
    path, agent = market.calc_transition(permanent={"GovToY": 0.1}, T=70), market.agents[0]
    kept = (1.0 - path.series["LbrTaxRte"]) * path.series["wRte"] / path.before.wRte
    returns, (psi, theta) = path.series["R"] / 0.85, agent.IncShkDstn[0].atoms
    chances, rng = agent.IncShkDstn[0].pmv, np.random.default_rng(0)
    grid, rules = np.append(0.0, np.geomspace(1e-3, 1e14, 3000)), []
    cash = np.append(0.0, np.geomspace(1e-3, 1e15, 3000))
    cons = agent.solution[0].cFunc(cash)
    for date in range(69, 0, -1):
        later = np.interp(
            returns[date] * grid / psi[:, None] + kept[date] * theta[:, None], cash, cons
        )
        cons = (0.96 * 0.85 * returns[date] * chances @ (psi[:, None] * later) ** -3.0) ** (-1 / 3)
        rules.insert(0, (cash := np.append(0.0, grid + cons), cons := np.append(0.0, cons)))
    first, values = agent.pLvlInitDstn, np.zeros((2, 40))
    income, assets = rng.choice(first.atoms[0], 40_000, p=first.pmv), np.zeros((2, 40_000))
    for date in range(-6, 24):
        drawn = rng.choice(chances.size, income.size, p=chances)
        income, assets = income * psi[drawn], assets / psi[drawn]
        cash = agent.Rfree[0] * assets + theta[drawn]
        eaten = agent.solution[0].cFunc(cash)
        if date >= 0:
            cash[1] = returns[date] * assets[1] + kept[date] * theta[drawn]
            eaten[1] = np.interp(cash[1], *rules[date])
            values += (0.96 * 0.85) ** date * ((income * eaten) ** -2.0).reshape(2, 40, -1).sum(
                axis=2
            )
        assets = cash - eaten
    gains = path.calc_welfare_by_cohort()
    batches = (values[1] / values[0]) ** -0.5 - 1.0
    assert abs(gains[-6] - batches.mean()) < 4.0 * batches.std() / 40**0.5 < 1e-3
    assert abs(gains[-6] - gains[0]) > 0.01


def test_the_gains_are_the_same_from_another_markets_start_and_linear_ones_are_their_limit():
    market = make_market(SHORT, DeprRte=0.3, PensionRte=0.3)
    path = market.calc_transition(permanent={"PensionRte": -0.002}, T=30)
    gains = pickle.loads(pickle.dumps(path)).calc_welfare_by_cohort().to_numpy()
    other = make_market(SHORT, DeprRte=0.3, PensionRte=0.298)
    for same, error in (
        (other.calc_transition(initial=path.before, T=30), 1e-6),
        (other.calc_transition(initial=path.before, T=30, linear=True), 2e-5),
        (market.calc_transition(permanent={"PensionRte": -0.002}, T=30, linear=True), 2e-5),
    ):
        assert same.calc_welfare_by_cohort().to_numpy() == pytest.approx(gains, abs=error)
    assert np.abs(gains).max() > 1e-3
    assert len(path.plot_welfare_by_cohort().patches) == gains.size


def test_faster_growth_is_worth_more_to_each_later_cohort():
    slow, fast = (
        make_market(SHORT | {"PermGroFacAgg": x}, DeprRte=0.3, PensionRte=0.3) for x in (1.0, 1.02)
    )
    path = fast.calc_transition(initial=slow.solve(), T=30)
    levels = 1.0 + path.calc_welfare_by_cohort()
    assert levels[29] / levels[28] == pytest.approx(1.02, rel=1e-6)


def test_those_who_never_die_have_one_gain():
    """A small change in all wages is worth the share of consumption that they pay for."""
    life = QUICK | {"LivPrb": [1.0], "PermShkStd": [0.0], "DiscFac": 0.8, "CRRA": 1.0}
    market = pin.BondMarket([Agent(**life | {"BoroCnstArt": -0.5})], government=pin.Government())
    gains = market.calc_transition({"GovToY": [1e-3] * 60}, T=90).calc_welfare_by_cohort()
    assert gains.index.tolist() == [-1] and gains[-1] == pytest.approx(-1e-3, rel=0.05)


def test_types_are_added_up_or_taken_apart():
    agents = [Agent(**SHORT), Agent(**QUICK | {"CRRA": 3.0})]
    market = pin.AiyagariMarket(agents, DeprRte=0.3, government=pin.Government(PensionRte=0.3))
    path = market.calc_transition(permanent={"PensionRte": -0.1}, T=50)
    with pytest.raises(pin.InvalidInputError, match="one CRRA.*type="):
        path.calc_welfare_by_cohort()
    assert (
        path.calc_welfare_by_cohort(type=0)[-5] < -0.03 < 0.0 < path.calc_welfare_by_cohort(1)[-5]
    )
    agents[1].CRRA = 2.0
    path = market.calc_transition(permanent={"PensionRte": -0.1}, T=50)
    gain = path.before.steady_state.calc_consumption_equivalent(path.after.steady_state, "birth")
    assert path.calc_welfare_by_cohort()[49] == pytest.approx(gain, abs=1e-5)


def test_a_cohort_that_is_left_with_nothing_says_so():
    market = make_market(SHORT | {"DiscFac": 0.5}, DeprRte=0.3, PensionRte=0.8)
    path = market.calc_transition({"PensionRte": [-0.8]}, T=30)
    with pytest.warns(pin.InfiniteMomentWarning, match="nothing to consume"):
        gains = path.calc_welfare_by_cohort()
    assert gains[-4] == -1.0 and gains[-3] > -0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", [with_own_solver(Agent), with_own_steps(Agent)])
def test_households_that_are_not_compiled_have_the_same_gains(kind):
    life = SHORT | {"LivPrb": [*SHORT["LivPrb"][:-1], 1e-12], "T_age": 6, "aGridTolerance": 1e-3}
    markets = (make_market(life, x, 0.3, PensionRte=0.3) for x in (Agent, kind))
    paths = (x.calc_transition(permanent={"PensionRte": -0.1}, T=20) for x in markets)
    ours, theirs = (x.calc_welfare_by_cohort().to_numpy() for x in paths)
    assert theirs == pytest.approx(ours, abs=1e-4)


GIVER = {
    "PermShkCount": 3,
    "TranShkCount": 3,
    "BeqMPC": 0.3,
    "BeqInt": 0.2,
    "kLogInitMean": -np.inf,
}
GIVING_LIFE = {"cycles": 1, "T_cycle": 3, "LivPrb": [0.9, 0.7, 0.5], "Rfree": [1.05] * 3}
GIVING_LIFE |= {"PermGroFac": [1.2, 1.0, 0.8], "PermShkStd": [0.2] * 3, "TranShkStd": [0.2] * 3}


@pytest.mark.parametrize("life", [{"LivPrb": [0.85]}, GIVING_LIFE], ids=["no last age", "ages"])
def test_a_newborns_value_has_its_bequests_as_harks_value_function_does(life):
    fine = {"vFuncBool": True, "aXtraCount": 400, "aXtraMax": 300}
    agent = solved(pin.PINBequestWarmGlowConsumerType, life is GIVING_LIFE, **GIVER | life | fine)
    shocks = agent.IncShkDstn[0]
    right = (
        shocks.pmv @ (agent.PermGroFac[0] * shocks.atoms[0]) ** -1.0 * agent.solution[0].vFunc(1.0)
    )
    assert agent.calc_steady_state().calc_newborn_value() == pytest.approx(float(right), rel=3e-4)


@pytest.mark.parametrize("crra", [1.0, 3.0])
def test_welfare_has_the_bequests_of_a_sample(crra):
    life = GIVER | {"LivPrb": [0.8], "CRRA": crra, "PermGroFac": [1.0], "DiscFac": 0.9}
    agent = solved(pin.PINBequestWarmGlowConsumerType, **life)
    steady, panel = (
        agent.calc_steady_state(),
        agent.simulate_aggregates(20_000, 40, panel=True).panel,
    )

    def utility(ratio):
        level = panel["pLvl"] * ratio
        return np.log(level) if crra == 1.0 else level ** (1.0 - crra) / (1.0 - crra)

    flows = utility(panel["cNrm"]) + 0.2 * agent.BeqFac * utility(panel["aNrm"] + agent.BeqShift)
    assert steady.calc_welfare() == pytest.approx(
        flows.mean(), abs=4 * flows.mean(axis=0).std() / 141
    )
    richer = solved(type(agent), **life, pLogInitMean=np.log(1.1)).calc_steady_state()
    for at in ("period", "birth"):
        assert steady.calc_consumption_equivalent(richer, at) == pytest.approx(0.1, abs=1e-4)
