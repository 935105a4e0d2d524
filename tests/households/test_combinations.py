"""Features that go together, and preference shocks on the compiled solver."""

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsPrefShockModel import KinkyPrefConsumerType, PrefShockConsumerType

import hark_pin as pin
from tests.helpers.hours import CHAIN, LIFE, SMALL
from tests.helpers.truths import assert_agrees, simulate_means, solved

Worker = pin.PINHoursConsumerType
BEQUEST = {"BeqMPC": 0.3, "BeqInt": 0.2, "CRRA": 2.0, "DiscFac": 0.96}
KINK = {"Rboro": 1.15, "Rsave": 1.02, "BoroCnstArt": -0.4, "DiscFac": 0.96, "PermGroFac": [1.01]}
FIXED_HOURS = {"Frisch": 1e-7, "LbrDisutil": 1.0}


@pytest.mark.parametrize("lives", [SMALL, LIFE])
@pytest.mark.parametrize(
    ("kind", "feature"),
    [
        (pin.PINBequestWarmGlowConsumerType, BEQUEST),
        (pin.PINIndShockConsumerType, {"Splurge": 0.3}),
    ],
)
def test_hours_that_do_not_respond_leave_a_bequest_or_a_splurge_as_it_is(kind, feature, lives):
    def use(agent):
        steady = agent.calc_steady_state()
        return steady.A, steady.C, steady.calc_mpc(), *agent.calc_jacobian("Rfree", 3)[1].ravel()

    shared = Worker(cycles=0).parameters
    given = {x: shared[x] for x in ("Rfree", "PermGroFac", "kLogInitMean")} | lives | feature
    assert use(Worker(**given, **FIXED_HOURS)) == pytest.approx(use(kind(**given)), rel=2e-3)


@pytest.mark.parametrize("feature", [BEQUEST, {"Splurge": 0.3}])
def test_hours_with_a_bequest_or_a_splurge_simulate_to_their_steady_state(feature):
    agent = solved(Worker, **SMALL | feature)
    steady = agent.calc_steady_state()
    assert_agrees(steady, simulate_means(agent, 2000, 40, 60), "AC", worst=0.2)
    assert abs(steady.A / Worker(**SMALL).calc_steady_state().A - 1.0) > 0.01


def test_a_kinked_rate_with_a_chain_of_like_states_is_the_kinked_consumer():
    plain = pin.PINKinkedRconsumerType(**SMALL | KINK, NewbornTransShk=True)
    by_state = {"LivPrb": [np.full(2, 0.9)], "PermGroFac": [np.full(2, 1.01)]}
    chained = pin.PINKinkedRconsumerType(
        **KINK | by_state,
        cycles=0,
        NewbornTransShk=True,
        MrkvArray=[np.array([[0.8, 0.2], [0.4, 0.6]])],
        IncShkDstn=[[plain.IncShkDstn[0]] * 2],
        constructors={"IncShkDstn": None},
    )
    ours, expected = chained.calc_steady_state(), plain.calc_steady_state()
    assert expected.calc_quantiles([0.05], "aNrm")[0] < 0.0
    assert pytest.approx([expected.A, expected.C], rel=1e-4) == [ours.A, ours.C]


def test_a_chain_with_no_kink_is_the_markov_consumer_in_simulation_too():
    def use(kind, **rates):
        agent = solved(kind, **given, **rates, AgentCount=50, T_sim=8)
        agent.track_vars = ["aNrm"]
        agent.initialize_sim()
        agent.simulate()
        return [agent.calc_steady_state().A, *agent.history["aNrm"].ravel()]

    given = {name: x for name, x in CHAIN.items() if name != "Rfree"} | {"BoroCnstArt": -0.3}
    expected = use(pin.PINMarkovConsumerType, Rfree=[np.full(2, 1.02)])
    found = use(pin.PINKinkedRconsumerType, Rboro=1.02, Rsave=1.02)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("cycles", [0, 1])
@pytest.mark.parametrize(
    ("ours", "harks", "own"),
    [
        (pin.PINPrefShockConsumerType, PrefShockConsumerType, {}),
        (pin.PINKinkyPrefConsumerType, KinkyPrefConsumerType, KINK),
    ],
)
def test_compiled_preference_shocks_give_the_limit_of_harks_solver(ours, harks, own, cycles):
    given = SMALL | own | {"PrefShkCount": 3, "PrefShk_tail_N": 0, "CRRA": 3.0, "cycles": cycles}
    agent, hark = ours(**given), harks(**given, aXtraCount=1000)
    agent.solve(compiled=True)
    hark.solve()
    assert agent.calc_steady_state()._members[0].refinement.source.is_compiled
    assert len(agent.solution) == len(hark.solution)
    cash = np.array([0.3, 0.8, 1.5, 4.0])
    for shock in agent.PrefShkDstn[0].atoms[0]:
        found, expected = (x.solution[0].cFunc(cash, np.full(4, shock)) for x in (agent, hark))
        assert found == pytest.approx(expected, rel=2e-4)
    assert agent.solution[0].vPfunc(cash) == pytest.approx(hark.solution[0].vPfunc(cash), rel=2e-3)
