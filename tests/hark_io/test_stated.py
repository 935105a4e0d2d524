"""Our methods answer for the model that the parameters state, or refuse it."""

import pickle
import warnings

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from HARK.interpolation import LinearInterp
from hypothesis import given
from hypothesis import strategies as st

import hark_pin as pin
from tests.helpers.plain_solver import plain_assets
from tests.helpers.truths import snapshot, solved

Agent = pin.PINIndShockConsumerType
SMALL = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9]}
ANSWERS = {
    "steady state": lambda x: x.calc_steady_state().A,
    "population": lambda x: pin.PINPopulation([x]).calc_steady_state().A,
    "spread": lambda x: pin.PINPopulation([x]).spread("CRRA", 2.0, 0.5, 2).calc_steady_state().A,
    "compiled": lambda x: x.solve(compiled=True) or float(x.solution[0].cFunc(2.0)),
    "matrices": lambda x: x.compute_pe_steady_state()[0],
    "Jacobian": lambda x: x.calc_jacobian("Rfree", 2)[1][1, 1],
    "simulation": lambda x: x.simulate_aggregates(200, 5).A,
    "market": lambda x: pin.AiyagariMarket([x], DeprRte=0.1).solve().K,
    "fit": lambda x: pin.PINPopulation([x]).calibrate(AtoY=1.0).DiscFac,
}


def quietly(make, **parameters):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pin.HarkPinWarning)
        return make(**parameters)


def test_harks_solution_is_harks_and_our_answer_is_the_models():
    parameters = {"cycles": 0, "PermGroFac": [1.0]}
    (theirs := IndShockConsumerType(**parameters)).solve()
    ours, cash = solved(compiled=False, **parameters), np.linspace(0.1, 30.0, 50)
    right = plain_assets(ours)
    for agent in (ours, theirs, Agent(**parameters)):
        assert pytest.approx(right, rel=1e-4) == pin.PINPopulation([agent]).calc_steady_state().A
    assert np.array_equal(ours.solution[0].cFunc(cash), theirs.solution[0].cFunc(cash))
    assert 1.005 * right < ours.calc_steady_state(use_solution=True).A
    assert pytest.approx(right, rel=1e-4) == ours.compute_pe_steady_state()[0]


@pytest.mark.parametrize("answer", ANSWERS)
def test_an_input_that_awaits_update_is_part_of_the_model(answer):
    agent = solved(**SMALL, neutral_measure=True)
    agent.PermShkStd = [0.2]
    fresh = Agent(**SMALL, neutral_measure=True, PermShkStd=[0.2])
    assert ANSWERS[answer](agent) == pytest.approx(ANSWERS[answer](fresh), rel=1e-6)


@given(
    st.sampled_from(["UnempPrb", "IncUnemp", "kLogInitMean", "pLogInitStd"]),
    st.floats(0.01, 0.4),
    st.booleans(),
)
def test_a_changed_agent_is_a_new_one_and_stays_as_it_was(name, value, assigns):
    agent = solved(**SMALL)
    agent.assign_parameters(**{name: value}) if assigns else setattr(agent, name, value)
    before = snapshot(agent)
    ours, fresh = agent.calc_steady_state(), Agent(**SMALL | {name: value}).calc_steady_state()
    assert pytest.approx([fresh.A, fresh.P]) == [ours.A, ours.P]
    assert snapshot(agent) == before


def test_a_solved_market_notices_every_change_to_its_agents():
    class Paid(Agent):
        def get_shocks(self):
            super().get_shocks()
            self.shocks["TranShk"] = self.shocks["TranShk"] * self.Bonus

    def make(kind, **more):
        return pin.BondMarket([kind(**SMALL, aGridTolerance=1e-2, **more)], BondsToY=0.5)

    for kind, old, new in (
        (Agent, {}, {"TranShkStd": [0.3]}),
        (Paid, {"Bonus": 1.0}, {"Bonus": 1.001}),
    ):
        first = (market := make(kind, **old)).solve()
        vars(market.agents[0]).update(new)
        found = market.calc_transition(T=2).before
        assert first.R != found.R == pytest.approx(make(kind, **new).solve().R, abs=1e-6)


def test_a_value_that_a_constructor_replaced_is_the_model_unless_two_are_stated():
    meant = Agent(cycles=0, PermShkStd=[0.15])
    with pytest.warns(pin.HarkPinWarning, match="no effect on HARK's solve"):
        agent = Agent(cycles=0, IncShkDstn=meant.IncShkDstn)
    agent = pickle.loads(pickle.dumps(agent))
    assert pytest.approx(meant.calc_steady_state().A) == agent.calc_steady_state().A
    both = quietly(Agent, cycles=0, IncShkDstn=meant.IncShkDstn, TranShkStd=[0.3])
    with pytest.raises(pin.InvalidInputError, match="two ways.*TranShkStd"):
        both.calc_steady_state()
    both.update("IncShkDstn")
    assert Agent(cycles=0, TranShkStd=[0.3]).calc_steady_state().A == both.calc_steady_state().A


def test_a_value_set_by_hand_holds_until_its_inputs_change():
    agent, meant = Agent(**SMALL), Agent(**SMALL, PermShkStd=[0.15])
    agent.IncShkDstn = [meant.IncShkDstn[0]]
    right = meant.calc_steady_state().A
    people = pin.PINPopulation([agent]).spread("pLogInitStd", 0.1, 0.0, 1)
    assert pytest.approx([right] * 2) == [agent.calc_steady_state().A, people.calc_steady_state().A]
    agent.assign_parameters(UnempPrb=0.1)
    with pytest.raises(pin.InvalidInputError, match="later change to UnempPrb"):
        agent.calc_steady_state()
    agent.constructors["IncShkDstn"] = None
    assert pytest.approx(right) == agent.calc_steady_state().A


@pytest.mark.slow
def test_harks_own_classes_are_read_without_their_reweighting_and_not_when_stale():
    parameters = SMALL | {"PermGroFac": [1.0], "mCount": 20}
    right = pin.PINNewKeynesianConsumerType(**parameters).calc_steady_state().A
    (agent := NewKeynesianConsumerType(**parameters)).compute_pe_steady_state()
    people = pin.PINPopulation([agent])
    assert pytest.approx(right) == people.calc_steady_state().A
    stale = IndShockConsumerType(**SMALL)
    stale.solve()
    stale.DiscFac = 0.9
    with pytest.raises(pin.NotSolvedError, match="use_solution=True"):
        pin.PINPopulation([stale]).calc_steady_state()
    stale.TranShkStd = [0.3]
    with pytest.raises(pin.InvalidInputError, match="two ways"):
        pin.AiyagariMarket([stale]).solve()


@pytest.mark.parametrize("compiled", [False, True])
def test_a_solution_that_was_written_or_edited_is_followed(compiled):
    def spend_half(agent):
        agent.solution[0].cFunc = LinearInterp([0.0, 1.0], [0.0, 0.5])

    def edit_in_place(agent):
        function = agent.solution[0].cFunc
        function = getattr(function, "functions", [function])[0]
        function.x_list[0] = 0.0
        function.y_list[:] = 0.5 * function.x_list
        function.decay_extrap = False

    # Half of cash is kept, so A = (LivPrb * Rfree * A + 1) / 2 with no growth.
    for edit in (spend_half, edit_in_place):
        agent = solved(compiled=compiled, **SMALL, PermGroFac=[1.0], aXtraMax=1e4)
        edit(agent)
        assert pytest.approx(1.0 / (2.0 - 0.9 * 1.03), rel=1e-4) == agent.calc_steady_state().A
        with pytest.raises(pin.UnsupportedModelError, match="edited by hand"):
            agent.calc_jacobian("Rfree", 2)


@pytest.mark.parametrize(
    "stated", [{"BeqMPC": 0.2}, {"Frisch": 1.0}, {"Rboro": 1.1}, {"aNrmInitMean": 1.0}, {"Crra": 3}]
)
def test_a_part_of_the_model_that_would_be_dropped_is_refused(stated):
    agent = quietly(Agent, **SMALL, **stated)
    for answer in ANSWERS.values():
        with pytest.raises(pin.InvalidInputError, match=f"{next(iter(stated))}=.*no effect"):
            answer(agent)
    agent.del_param(*stated)
    assert Agent(**SMALL).calc_steady_state().A == agent.calc_steady_state().A


def test_features_that_do_not_combine_are_refused():
    with pytest.raises(pin.UnsupportedModelError, match="Splurge is 0.3"):
        pin.PINLaborIntMargConsumerType(cycles=0, Splurge=0.3)
    with pytest.raises(pin.UnsupportedModelError, match="also a BequestWarmGlow"):
        type("Both", (pin.PINHoursConsumerType, BequestWarmGlowConsumerType), {})()
