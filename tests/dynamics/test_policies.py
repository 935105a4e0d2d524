"""Shocks by state, moving limits, finite lives, inattention and populations."""

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from tests.helpers.truths import LIFE, ONE_RETURN, STATES, solved

T = 12
SMALL = {"aGridCount": 80, "aGridTolerance": 0.05, "PermShkCount": 3, "TranShkCount": 3}
ENDING = LIFE | {"LivPrb": [0.97, 0.8, 0.93, 0.7, 0.85, 0.0], "PopGroFac": 1.01}
MARKOV = STATES | {"UnempPrb": np.array([0.1, 0.02]), "BoroCnstArt": -0.3}
BASIC, KINKED = pin.PINIndShockConsumerType, pin.PINKinkedRconsumerType
CASES = {
    "states": (
        pin.PINMarkovConsumerType,
        MARKOV,
        [
            *[(name, 1) for name in ("IncUnemp", "Rfree", "LivPrb", "DiscFac", "wage")],
            *["Mrkv_p11", ("MrkvArray", 1, 0), "BoroCnstArt", "pLogInitMean"],
        ],
    ),
    "life cycle": (BASIC, ENDING, ["Rfree", "LivPrb", "PermGroFac", "IncUnemp", "BoroCnstArt"]),
    "life with debt": (BASIC, ENDING | {"BoroCnstArt": None}, ["Rfree", "wage"]),
    "life cut short": (BASIC, LIFE | {"T_age": 4}, ["Rfree", "LivPrb"]),
    "far last age": (BASIC, {"T_age": 25}, ["Rfree", "LivPrb", "BoroCnstArt"]),
    "last age": (BASIC, {"T_age": 8, "PopGroFac": 1.01}, ["Rfree", "LivPrb", "BoroCnstArt"]),
    "natural limit": (BASIC, {"BoroCnstArt": None}, ["Rfree", "IncUnemp"]),
    "kinked": (KINKED, {"BoroCnstArt": -0.5}, ["Rfree", "Rboro", "BoroCnstArt"]),
    "kinked, natural": (KINKED, {}, ["Rsave", "Rboro"]),
}


def gap(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize("case", CASES)
def test_columns_are_differences_of_the_nonlinear_path(case):
    kind, parameters, shocks = CASES[case]
    agent = solved(kind, **SMALL, **parameters)
    jacobians = dict(zip("CA", agent.calc_jacobian(shocks, T)))
    for shock in shocks:
        for column in (0, 1, 9):
            up, down = (agent.calc_path({shock: [0.0] * column + [x]}, T) for x in (1e-6, -1e-6))
            for name in "CA":
                exact, difference = jacobians[name][shock][:, column], (up - down)[name] / 2e-6
                bound = 1e-4 * np.abs(exact).max() + 1e-8
                assert np.abs(exact - difference).max() <= bound, (shock, column, name)


@settings(max_examples=20)
@given(st.sampled_from([2.0, 1.0, 0.5, 4.0]), st.integers(1, 5), st.floats(0.02, 0.5))
def test_a_natural_limit_may_come_before_an_artificial_one(crra, free_ages, benefit):
    """The worst outcome then lands on the next limit, or by rounding just below it."""
    limits = [None] * free_ages + [0.0] * (6 - free_ages)
    agent = solved(**SMALL, **ENDING, CRRA=crra, BoroCnstArt=limits, IncUnemp=benefit)
    up, down = (agent.calc_path({"DiscFac": [0.0, 0.0, x]}, 4) for x in (1e-6, -1e-6))
    assert gap(agent.calc_jacobian("DiscFac", 4)[1][:, 2], (up - down)["A"] / 2e-6) < 1e-4


@pytest.mark.parametrize(
    ("kind", "parameters", "shock", "after"),
    [
        (BASIC, ENDING, "Rfree", lambda x: {"Rfree": list(np.add(ENDING["Rfree"], x))}),
        (BASIC, ENDING, "BoroCnstArt", lambda x: {"BoroCnstArt": x}),
        (BASIC, {"T_age": 8, "LivPrb": [0.6]}, "DiscFac", lambda x: {"DiscFac": 0.96 + x}),
        (KINKED, {"LivPrb": [0.7]}, "Rboro", lambda x: {"Rboro": 1.2 + x}),
        (
            pin.PINMarkovConsumerType,
            MARKOV | {"LivPrb": [np.array([0.7, 0.6])]},
            "Mrkv_p11",
            lambda x: {"Mrkv_p11": [0.8 + x]},
        ),
    ],
)
def test_a_late_row_sums_to_the_change_between_steady_states(kind, parameters, shock, after):
    parameters = parameters | SMALL | {"aGridCount": 400}
    agent = solved(kind, **parameters)
    low, high = (solved(kind, **parameters | after(x)).calc_steady_state() for x in (-2e-3, 2e-3))
    change = (high.A * high.P - low.A * low.P) / 4e-3 / agent.calc_steady_state().P
    assert agent.calc_jacobian(shock, 100)[1][50].sum() == pytest.approx(change, rel=0.01)


def test_life_cycle_jacobians_agree_with_harks():
    utilities = pytest.importorskip("HARK.SSJutils")
    if not hasattr(utilities, "make_flat_LC_SSJ_matrices"):
        pytest.skip("This HARK has no life-cycle Jacobians.")

    def describe(survival):
        lists = {"PermGroFac": 1.0, "Rfree": 1.03, "PermShkStd": 0.1, "TranShkStd": 0.1}
        lists = {name: [x] * len(survival) for name, x in lists.items()}
        return lists | {"T_cycle": len(survival), "LivPrb": survival, "NewbornTransShk": True}

    # HARK counts the terminal period as an age.
    hark = IndShockConsumerType(**describe([0.95] * 4), aXtraCount=200)
    grids = {"kNrm": {"min": 0.0, "max": 10.0, "N": 301, "order": 2.0}}
    theirs = utilities.make_flat_LC_SSJ_matrices(
        hark, "Rfree", "aNrm", grids, T_max=6, norm="PermShk", offset=True, construct=False
    )
    assert gap(BASIC(**describe([0.95] * 4 + [0.0])).calc_jacobian("Rfree", 6)[1], theirs) < 0.005


def test_the_budget_identity_holds_over_a_life_with_growth():
    life = ENDING | {"LivPrb": [0.9] * 5 + [0.0], "Rfree": [1.05] * 6, "kLogInitMean": -np.inf}
    agent = solved(**SMALL, **life, NewbornTransShk=True, BoroCnstArt=0.0)
    consumption, assets = agent.calc_jacobian(["wage", "DiscFac", "UnempPrb"], T)
    for shock, source in {"wage": np.eye(T), "DiscFac": 0.0, "UnempPrb": 0.0}.items():
        carried = 0.9 * 1.05 / (1.02 * 1.01) * np.vstack([np.zeros(T), assets[shock][:-1]])
        assert np.abs(consumption[shock] + assets[shock] - carried - source).max() < 1e-7


@pytest.mark.parametrize("name", ["IncUnemp", "DiscFac", "wage", "LivPrb", "PermShkStd"])
def test_jacobians_by_state_add_up_to_the_common_one(name):
    agent = solved(pin.PINMarkovConsumerType, **SMALL, **MARKOV)
    parts = agent.calc_jacobian([name, (name, 0), (name, 1)], T)[0]
    assert gap(parts[name, 0] + parts[name, 1], parts[name]) < 1e-5
    assert gap(parts[name, 0], parts[name]) > 0.05


def test_three_ways_to_change_the_chain_agree():
    agent = solved(pin.PINMarkovConsumerType, **SMALL, **MARKOV)
    change = np.array([[0.1, -0.1], [0.0, 0.0]])
    by_matrix = agent.calc_path({"MrkvArray": [change, change / 2]}, T)
    for shocks in ({"Mrkv_p11": [0.1, 0.05]}, {("MrkvArray", 0, 1): [-0.1, -0.05]}):
        assert gap(agent.calc_path(shocks, T).to_numpy(), by_matrix.to_numpy()) < 1e-12


def test_households_moved_between_states_earn_what_that_state_pays():
    parameters = pin.make_ar1_parameters(0.8, 0.3, 2, cycles=0, aGridCount=100, DiscFac=0.9)
    path = pin.PINMarkovConsumerType(**parameters).calc_path({}, T, moved=[[1, 0], [1, 0]])
    assert path["L"].tolist() == pytest.approx(1.0 - np.tanh(0.3) * 0.8 ** np.arange(T))


def test_the_inattentive_are_a_mix_of_those_who_learn_at_each_date():
    agent = solved(**SMALL)
    full, sticky = (agent.calc_jacobian("wage", T, UpdatePrb=x)[0] for x in (1.0, 0.25))
    column = np.zeros(T)
    for learned in range(6):
        share = 0.75**learned * (0.25 if learned < 5 else 1.0)
        column[learned:] += share * full[: T - learned, 5 - learned]
    assert sticky[:, 5] == pytest.approx(column)


def test_a_population_adds_its_types_up_in_levels():
    agents = [solved(**SMALL, pLogInitMean=1.0), IndShockConsumerType(**ENDING, **SMALL)]
    agents[0].assign_parameters(PermGroFacAgg=1.02, PopGroFac=1.01)
    people, alone = pin.PINPopulation(agents, [1, 3]), [pin.PINPopulation([x]) for x in agents]
    incomes = np.array([1, 3]) * [x.calc_steady_state().P for x in alone]
    for call in (
        lambda x: x.calc_jacobian("wage", T)[0],
        lambda x: x.calc_path({"Rfree": [0.0, 0.02]}, T).to_numpy(),
        lambda x: x.make_household_block("wage", T).jacobian["A"]["wage"],
    ):
        assert call(people) == pytest.approx(np.average(list(map(call, alone)), 0, incomes))


def test_overlapping_generations_go_from_one_equilibrium_to_the_other():
    def make(**changes):
        agent = BASIC(**ENDING | {"Rfree": [1.0] * 6}, **SMALL, **changes)
        return pin.AiyagariMarket([agent], DeprRte=0.5, annuities=False)

    path = make().calc_transition(permanent={"UnempPrb": 0.05}, T=40)
    assert path.series["K"].iloc[0] == pytest.approx(make().solve().K)
    assert path.series["K"].iloc[-1] == pytest.approx(make(UnempPrb=0.1).solve().K, rel=1e-4)
    exact, linear = (make().calc_transition(initial=0.999, T=40, linear=x) for x in (False, True))
    assert gap(*(x.series["K"] - x.before.K for x in (exact, linear))) < 0.01


def test_a_market_takes_shocks_by_state():
    agent = pin.PINMarkovConsumerType(**SMALL, **MARKOV | ONE_RETURN)
    market = pin.AiyagariMarket([agent], DeprRte=0.2, annuities=False)
    change = 1e-3 * np.array([[1.0, -1.0], [0.0, 0.0]])
    shocks = {"MrkvArray": [change], ("wage", 1): [0.0, 1e-3], "BoroCnstArt": [1e-3]}
    options = {"T": 120, "moved": np.eye(2) - change}
    exact, linear = (market.calc_transition(shocks, linear=x, **options) for x in (False, True))
    assert gap(*(x.series["K"] - x.before.K for x in (exact, linear))) < 0.01
    block = market.make_household_block([("IncUnemp", 1), "R"], 4, UpdatePrb=0.5)
    assert set(block.jacobian.inputs) == {"IncUnemp_1", "R"}


@pytest.mark.parametrize(
    ("shocks", "cause"),
    [
        ({("IncUnemp", 2): [0.1]}, "state 2, but this PINMarkovConsumerType has states 0 to 1"),
        ({("IncUnemp", -1): [0.1]}, "state of IncUnemp"),
        ({"Mrkv_p11": [0.0, 0.5]}, "date 1 of the path of Mrkv_p11"),
        ({"MrkvArray": [[[-0.9, 0.9], [0, 0]]]}, "probability in MrkvArray"),
        ({"MrkvArray": [np.eye(2)]}, "rows that sum to zero"),
        ({("BoroCnstArt", 0): [0.1]}, "not a parameter in one state"),
    ],
)
def test_impossible_shocks_are_refused_by_name(shocks, cause):
    with pytest.raises(pin.InvalidInputError, match=cause):
        pin.PINMarkovConsumerType(**SMALL, **MARKOV).calc_path(shocks, 3)
