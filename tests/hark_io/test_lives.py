"""Households live the life that they plan for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from tests.helpers.truths import solved

Agent = pin.PINIndShockConsumerType
FEW = {"PermShkCount": 3, "TranShkCount": 3, "kLogInitMean": -np.inf}
RISKLESS = {"PermShkCount": 1, "TranShkCount": 1, "UnempPrb": 0.0, "kLogInitMean": -np.inf}


def make_life(survival, growth, kind=Agent, **more):
    ages = len(survival)
    lists = {"Rfree": [1.05] * ages, "PermShkStd": [0.1] * ages, "TranShkStd": [0.2] * ages}
    return kind(**lists | FEW | {"T_cycle": ages, "LivPrb": survival, "PermGroFac": growth} | more)


@pytest.mark.parametrize("survival", [[0.9], [0.9, 0.0], [0.9, 1e-12]])
@pytest.mark.parametrize("growth", [0.5, 2.0])
def test_two_periods_have_their_closed_form_and_end_with_nothing(survival, growth):
    ages = len(survival)
    riskless = RISKLESS | {"PermShkStd": [0.0] * ages, "TranShkStd": [0.0] * ages}
    agent = make_life(survival, [growth] * ages, **riskless, BoroCnstArt=None)
    first = (1.0 + growth / 1.05) / (1.0 + (0.96 * 0.9 * 1.05) ** 0.5 / 1.05)
    profile = agent.calc_steady_state().calc_profile("age")
    assert profile["A"].tolist() == pytest.approx([1.0 - first, 0.0], abs=1e-5)
    assert profile["population"].tolist() == pytest.approx([1 / 1.9, 0.9 / 1.9])


@pytest.mark.parametrize(
    "kind", [Agent, pin.PINBequestWarmGlowConsumerType, pin.PINHoursConsumerType]
)
def test_a_life_that_does_not_end_in_its_lists_has_one_period_more(kind):
    short = make_life([0.95, 0.9], [1.1, 0.7], kind)
    whole = make_life([0.95, 0.9, 0.0], [1.1, 0.7, 0.7], kind)
    assert pytest.approx(whole.calc_steady_state().A, rel=1e-4) == short.calc_steady_state().A
    ours, right = (x.calc_jacobian("Rfree", 3)[0] for x in (short, whole))
    assert ours == pytest.approx(right, abs=5e-4)
    ours, right = (pin.AiyagariMarket([x], DeprRte=0.5).solve() for x in (short, whole))
    assert pytest.approx(right.K, rel=1e-4) == ours.K
    assert (len(short.Rfree), len(short.solution)) == (2, 3)
    assert short.solution[1].cFunc(2.0) == pytest.approx(whole.solution[1].cFunc(2.0), rel=1e-4)


def test_own_steps_with_no_end_are_refused_and_the_advice_works():
    class Mine(pin.PINPrefShockConsumerType):
        def get_controls(self):
            super().get_controls()

    tastes = {"kind": Mine, "PrefShkStd": [0.1] * 2, "PrefShkCount": 3}
    with pytest.raises(pin.UnsupportedModelError, match="End LivPrb with 0"):
        make_life([0.9, 0.9], [0.5, 1.0], **tastes).calc_steady_state()
    profile = make_life([0.9, 0.0], [0.5, 1.0], **tastes).calc_steady_state().calc_profile("age")
    assert profile["A"][0] > 0.1 > 1e-4 > abs(profile["A"][1])


def test_a_terminal_solution_that_solve_was_given_stays_part_of_the_model():
    ending = solved(**FEW, DiscFac=0.99).solution[0]
    for compiled in (False, True):
        agent = make_life([0.9, 0.9], [1.0, 1.0], T_age=2, aXtraCount=400, aXtraMax=200)
        agent.solve(from_solution=ending, compiled=compiled)
        with pytest.warns(pin.TimingWarning):
            model, held = agent.calc_steady_state().A, agent.calc_steady_state(True).A
        assert model == pytest.approx(held, rel=5e-4)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.floats(0.8, 1.2), st.floats(0.6, 0.8)), min_size=2, max_size=4))
def test_seasons_are_the_states_of_a_chain_that_goes_round(seasons):
    growth, survival = (np.array(x) for x in zip(*seasons))
    count, growth[0] = len(seasons), growth[-1]  # Newborns grow as the first entry says.
    seasonal = make_life(survival, growth, cycles=0)
    chain = pin.PINMarkovConsumerType(
        cycles=0,
        kLogInitMean=-np.inf,
        constructors={"IncShkDstn": None, "MrkvArray": None},
        IncShkDstn=[[seasonal.IncShkDstn[0]] * count],
        MrkvArray=[np.roll(np.eye(count), 1, axis=1)],
        MrkvPrbsInit=np.eye(count)[0],
        PermGroFac=[np.roll(growth, 1)],
        Rfree=[np.full(count, 1.05)],
        LivPrb=[survival],
    )
    ours = seasonal.calc_steady_state().calc_profile("age")
    right = chain.calc_steady_state().calc_profile("state")
    assert ours.to_numpy() == pytest.approx(right.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("form", [lambda x: [x], lambda x: x, lambda x: [x.tolist()]])
def test_patience_may_differ_by_state(form):
    factors = np.array([0.9, 0.97])
    chain = {"Mrkv_p11": [1.0], "Mrkv_p22": [1.0], "MrkvPrbsInit": np.array([0.5, 0.5])}
    chain |= {"cycles": 0, "LivPrb": [np.full(2, 0.9)], **FEW}
    agent = pin.PINMarkovConsumerType(**chain, DiscFac=form(factors))
    agent.solve(compiled=True)
    found = agent.calc_steady_state().calc_profile("state")["A"]
    for state, factor in enumerate(factors):
        alone = pin.PINMarkovConsumerType(**chain, DiscFac=factor).calc_steady_state()
        assert found[state] == pytest.approx(alone.select(state=state).A, rel=3e-4)
    with pytest.raises(pin.UnsupportedModelError, match=r"solve\(compiled=True\)"):
        agent.solve()


@pytest.mark.parametrize("form", [np.array, tuple])
@pytest.mark.parametrize("name", ["PermShkStd", "TranShkStd", "Rfree", "UnempPrb"])
def test_an_array_by_age_is_a_list(name, form):
    values = [1.02, 1.1] if name == "Rfree" else [0.2, 0.05]
    more = {"IncUnemp": [0.3, 0.3]} if name == "UnempPrb" else {}
    agents = (make_life([0.9, 0.9], [1, 1], **more, **{name: x}) for x in (values, form(values)))
    assert len({agent.calc_steady_state().A for agent in agents}) == 1


def test_a_persistent_income_stands_still_in_retirement():
    survival = [0.99] * 3 + [0.8, 0.0]
    life = {"T_cycle": 5, "cycles": 1, "LivPrb": survival, "T_retire": 2, "TranShkStd": 0.1}
    agent = pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.8, 0.5, 3, **life))
    assert np.array_equal(agent.MrkvArray[2], np.eye(3)) and agent.IncShkDstn[2][0].pmv.size == 1
    found = pin.AiyagariMarket([agent], DeprRte=0.5, government=pin.Government(PensionRte=0.4))
    heads = np.cumprod([1.0, *survival[:-1]])
    assert found.solve().LbrTaxRte == pytest.approx(0.4 * heads[3:].sum() / heads[:3].sum())
