"""Several types at their own returns: weights, spreads and fits."""

import numpy as np
import pandas as pd
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.core import AgentPopulation
from HARK.distributions import Normal
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin
from hark_pin import (
    AiyagariMarket,
    CSTWMarket,
    InvalidInputError,
    PINIndShockConsumerType,
    PINPopulation,
)
from tests.helpers.truths import (
    LIFE,
    STATES,
    draw_cross_section,
    lorenz,
    snapshot,
    solved,
    with_error,
)

POINTS = [0.2, 0.4, 0.6, 0.8]
UNEQUAL = (
    {"DiscFac": 0.9, "LivPrb": [0.9], "PermGroFac": [1.0], "pLogInitMean": -0.5},
    {"DiscFac": 1.02, "LivPrb": [0.95], "PermGroFac": [1.02], "pLogInitMean": 0.4, "Rfree": [1.04]},
)


def make(**changes):
    return PINIndShockConsumerType(**({"cycles": 0, "PermGroFac": [1.0]} | changes))


def test_pooled_statistics_match_an_ordinary_sample_with_growth_and_unequal_incomes():
    agents = [solved(**x, PermGroFacAgg=1.01, pLogInitStd=0.3) for x in UNEQUAL]
    # Equal births, and lives of 10 and 20 periods.
    parts = [draw_cross_section(x, n, n) for x, n in zip(agents, (150_000, 300_000))]
    order = np.random.default_rng(0).permutation(450_000)
    p, a, mpc = (np.concatenate([x[name] for x in parts])[order] for name in ("p", "a", "mpc"))
    steady = PINPopulation(agents, birth_weights=[1, 1]).calc_steady_state()
    for ours, statistic, values in [
        (steady.P, np.mean, p),
        (steady.A * steady.P, np.mean, a * p),
        (steady.calc_mpc(), np.mean, mpc),
        (steady.calc_quantiles(0.5), np.median, a * p),
        (steady.calc_lorenz_shares(POINTS), lambda x: lorenz(x, POINTS), a * p),
    ]:
        mean, error = with_error(statistic, values)
        assert np.all(np.abs(ours - mean) < 4 * error + 2e-4) and np.all(error < 0.01)


def test_any_mix_of_solved_and_unsolved_types_is_pooled_and_left_as_it_was():
    stale = solved(DiscFac=0.8)
    stale.DiscFac = 0.9
    agents = [solved(compiled=False), stale, IndShockConsumerType(cycles=0)]
    agents.append(hark_pin.PINMarkovConsumerType(**STATES))
    before = list(map(snapshot, agents))
    steady = PINPopulation(agents, [4, 3, 2, 1]).calc_steady_state()
    assert list(map(snapshot, agents)) == before
    alone = [agents[0], solved(DiscFac=0.9), solved(), solved(type(agents[3]), **STATES)]
    alone = [x.calc_steady_state() for x in alone]
    table = steady.calc_profile("type")
    assert table["population"].tolist() == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert table["A"].tolist() == pytest.approx([x.A for x in alone], rel=1e-6)
    assert steady.select(type=1).calc_gini() == pytest.approx(alone[1].calc_gini(), abs=1e-5)
    assert pytest.approx(table["population"] @ table["aLvl"]) == steady.A * steady.P


def test_liquid_wealth_needs_no_firm():
    people = PINPopulation([make(DiscFac=x, Rfree=[1.01]) for x in (0.85, 0.95)])
    people.solve()
    assert pytest.approx(0.307, abs=5e-4) == people.calc_steady_state().A
    assert people[0].solution[0].cFunc(2.0) > people[1].solution[0].cFunc(2.0)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0.5, 0.98), st.floats(0.5, 0.98), st.floats(0.1, 0.9), st.floats(1.0, 1.03))
def test_shares_of_births_become_shares_of_the_living(first, second, share, growth):
    agents = [make(LivPrb=[x], PopGroFac=growth) for x in (first, second)]
    living = np.array([share / (1 - first / growth), (1 - share) / (1 - second / growth)])
    people = PINPopulation(agents, birth_weights=[share, 1 - share])
    assert people.type_weights == pytest.approx(living / living.sum())


@pytest.mark.parametrize(
    ("name", "centre", "wrap"),
    [("CRRA", 2.0, float), ("Rfree", 1.0, lambda x: [x]), ("TranShkStd", 0.2, lambda x: [x])],
)
def test_a_spread_crosses_every_agent_with_every_value(name, centre, wrap):
    groups = PINPopulation([make(), solved(PermGroFac=[1.005])], [1, 3])
    people = groups.spread(name, centre, 0.03, count=3)
    assert people.type_weights == pytest.approx(np.repeat([1, 3], 3) / 12)
    assert len({agent.seed for agent in people}) == 6 and len(groups) == 2
    last = solved(PermGroFac=[1.005], **{name: wrap(centre + 0.02)}).calc_steady_state()
    assert pytest.approx(last.A, rel=1e-6) == people.calc_steady_state().select(type=5).A


def test_a_fit_recovers_the_centre_and_spread_behind_its_targets():
    groups = PINPopulation([make(), make(PermGroFac=[1.01], pLogInitMean=0.5)], [2, 1])
    truth = groups.spread("DiscFac", 0.95, 0.025, 3).calc_steady_state()
    people = groups.spread("DiscFac", 0.9, 0.0, 3)
    ratio, shares = truth.A / truth.calc_mean("yNrm", 1), truth.calc_lorenz_shares(POINTS)
    fit = people.calibrate(AtoY=ratio, lorenz_targets=shares)
    assert (fit.DiscFac, fit.DiscFacSpread) == pytest.approx((0.95, 0.025), abs=3e-5)
    assert fit.AtoY == pytest.approx(ratio, rel=1e-7) and fit.equilibrium is None
    assert pytest.approx(truth.A, rel=2e-4) == people.calc_steady_state().A
    assert people[0].Rfree == [1.03] and "AtoY" in fit.to_frame().index


def test_targets_turn_each_type_into_seven_and_a_failed_fit_changes_nothing():
    people = PINPopulation([make()])
    with pytest.raises(hark_pin.NoEquilibriumError, match="out of reach"):
        people.calibrate(AtoY=-1.0, lorenz_targets=[0.02, 0.08, 0.2, 0.4])
    assert len(people) == 1 and people[0].DiscFac == 0.96
    assert people.calibrate(AtoY=2.0).DiscFacSpread == 0.0 and len(people) == 1
    assert people.calibrate(AtoY=2.0, lorenz_targets=[0.02, 0.07, 0.16, 0.35]).distance < 0.03
    assert len(people) == 7


def test_markets_take_a_population_with_its_weights():
    agents = [make(LivPrb=[0.9]), make(LivPrb=[0.95])]
    people = PINPopulation(agents, birth_weights=[1, 1])
    by_list = AiyagariMarket(agents, type_weights=[1, 2], DeprRte=0.08).solve()
    assert pytest.approx(by_list.K, rel=1e-7) == AiyagariMarket(people, DeprRte=0.08).solve().K
    market = CSTWMarket(people.spread("DiscFac", 0.95, 0.01, 3))
    market.DiscFacSpread *= 2
    assert [x.DiscFac for x in market.agents] == pytest.approx(
        2 * [0.95 - 0.04 / 3, 0.95, 0.95 + 0.04 / 3]
    )


def test_a_spread_over_different_agents_warns():
    groups = [make(DiscFac=0.95, PermGroFac=[x]) for x in (1.0, 1.005, 1.01)]
    with pytest.warns(hark_pin.HarkPinWarning, match=r"PINPopulation\(agents\).spread"):
        CSTWMarket(groups, DiscFacSpread=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PINPopulation([]), "no agents"),
        (lambda: PINPopulation([make()], [1], [1]), "not both"),
        (lambda: PINPopulation([make()], [1, 2]), "each of the 1 types"),
        (lambda: PINPopulation([make(LivPrb=[1.0])], birth_weights=[1]), "never dies"),
        (lambda: PINPopulation([make()]).spread("DiscFact", 0.9, 0.01), "DiscFac"),
        (lambda: PINPopulation([make()]).spread("LivPrb", 0.99, 0.1), "LivPrb"),
        (lambda: PINPopulation([make()]).spread("DiscFac", 0.9, -0.1), "spread"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()


def test_types_with_different_trends_are_refused():
    with pytest.raises(hark_pin.UnsupportedModelError, match="different rates"):
        PINPopulation([make(), make(PermGroFacAgg=1.01)]).calc_steady_state()


def test_along_a_path_types_keep_their_shares_of_births():
    def make(more):
        lives = ((0.8, 0.99), (0.6, 0.9))
        agents = [PINIndShockConsumerType(cycles=0, LivPrb=[x + more], DiscFac=y) for x, y in lives]
        return PINPopulation(agents, birth_weights=[0.5, 0.5])

    people, (old, new) = make(0.0), (make(x).calc_steady_state() for x in (0.0, 0.05))
    late = people.calc_path({"LivPrb": np.full(120, 0.05)}, 120)["A"][80]
    assert late == pytest.approx(new.A * new.P / old.P, rel=1e-3)
    up, down = (people.calc_path({"LivPrb": [0.0, x]}, 6) for x in (1e-5, -1e-5))
    for name, found in zip("CAP", people.calc_jacobian("LivPrb", 6, outputs=list("CAP"))):
        assert found[:, 1] == pytest.approx((up - down)[name] / 2e-5, abs=1e-3)


@pytest.mark.parametrize("created", [False, True])
def test_harks_agent_population_gives_its_agents_and_their_probabilities(created):
    factors = Normal(0.9, 0.02)
    people = AgentPopulation(PINIndShockConsumerType, {"cycles": 0, "DiscFac": factors})
    people.approx_distributions({"DiscFac": {"N": 3, "method": "hermite"}})
    if created:
        people.create_distributed_agents()
    nodes = 0.9 + 0.02 * np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0])
    same = [PINIndShockConsumerType(cycles=0, DiscFac=x) for x in nodes]
    truth = PINPopulation(same, type_weights=[1, 4, 1])
    assert pytest.approx(truth.calc_steady_state().A) == PINPopulation(people).calc_steady_state().A
    assert pytest.approx(AiyagariMarket(truth).solve().K) == AiyagariMarket(people).solve().K


def test_a_spread_keeps_weights_that_are_shares_of_births():
    agents = [PINIndShockConsumerType(cycles=0, **x) for x in UNEQUAL]
    people = PINPopulation(agents, birth_weights=[0.8, 0.2]).spread("CRRA", 2.0, 0.5, 2)
    # The first type lives for 10 periods, and the second for 20.
    assert people.type_weights == pytest.approx(np.array([4.0, 4.0, 2.0, 2.0]) / 12.0)


@pytest.mark.parametrize("form", [np.array, pd.Series, tuple])
def test_limits_by_age_may_be_assigned_in_any_form(form):
    def make_people(form):
        agents = [make(**LIFE, DiscFac=x) for x in (0.9, 0.95)]
        for agent in agents:
            agent.BoroCnstArt = form([-0.05, -0.1, 0.0, -0.02, 0.0, 0.0])
        return PINPopulation(agents)

    assets = make_people(list).calc_steady_state().A
    assert assets == make_people(form).calc_steady_state().A
    assert np.array_equal(*(make_people(x).calc_jacobian("Rfree", 3) for x in (list, form)))
    (people := make_people(form)).solve()
    assert assets == people.calc_steady_state().A


@pytest.mark.parametrize("name", ["PermGroFac", "LivPrb", "Rfree"])
def test_solving_takes_a_column_that_is_indexed_by_age(name):
    plain, labelled = (PINPopulation([make(**LIFE), make(**LIFE, CRRA=3.0)]) for _ in range(2))
    for agent in labelled:
        setattr(agent, name, pd.Series(LIFE[name], index=range(25, 31)))
    labelled.solve()
    assert pytest.approx(plain.calc_steady_state().A) == labelled.calc_steady_state().A
