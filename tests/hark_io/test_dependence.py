"""What an agent depends on is found from the agent, so that a type we have never seen is safe."""

from functools import cache, partial
from types import MethodType

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import solve_one_period_ConsIndShock

import hark_pin as pin
from tests.helpers.truths import assert_agrees, simulate_means, solved

Agent = pin.PINIndShockConsumerType
SMALL = {"PermShkCount": 3, "TranShkCount": 3, "aXtraCount": 30, "LivPrb": [0.85]}
SMALL |= {"aXtraMax": 200, "aGridTolerance": 1e-3}


class Giver(pin.NeutralMeasureMixin, BequestWarmGlowConsumerType):
    pass


def solve_with_a_wedge(
    solution_next, IncShkDstn, LivPrb, DiscFac, CRRA, Rfree, PermGroFac, aXtraGrid, Wedge
):
    shared = (CRRA, Rfree, PermGroFac, 0.0, aXtraGrid, False, False)
    return solve_one_period_ConsIndShock(
        solution_next, IncShkDstn, LivPrb, DiscFac * Wedge, *shared
    )


class Wedged(Agent):
    time_inv_ = (*Agent.time_inv_, "Wedge")

    def __init__(self, **parameters):
        super().__init__(**parameters)
        self.solve_one_period = solve_with_a_wedge


class Prepared(Wedged):
    def pre_solve(self):
        super().pre_solve()
        self.Wedge = 1.0 - self.Bias


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (Giver, "BeqFac", (40.0, 10.0)),
        (Wedged, "Wedge", (0.9, 1.0)),
        (Prepared, "Bias", (0.1, 0.0)),
    ],
)
def test_a_change_to_any_input_of_the_solver_makes_the_solution_stale(kind, name, values):
    agent = kind(cycles=0, **SMALL)
    found = []
    for value in values:
        setattr(agent, name, value)
        if found:
            with pytest.raises(pin.NotSolvedError, match=name):
                agent.calc_steady_state(use_solution=True)
        agent.solve()
        found.append(agent.calc_steady_state().A)
    assert abs(found[1] / found[0] - 1.0) > 0.05
    agent.AgentCount, agent.neutral_measure, agent.label = 7, True, "mine"
    assert found[1] == agent.calc_steady_state().A


def test_a_change_that_a_constructor_passes_on_is_seen_too():
    agent = solved(Giver, **SMALL)
    agent.assign_parameters(BeqMPC=0.1)
    agent.update()
    with pytest.raises(pin.NotSolvedError, match="BeqFac"):
        agent.calc_steady_state(use_solution=True)
    fresh = solved(Giver, **SMALL, BeqMPC=0.1).calc_steady_state()
    assert pytest.approx(fresh.A) == pin.PINPopulation([agent]).calc_steady_state().A


@pytest.mark.parametrize("name", ["frisch", "vphi"])
def test_a_parameter_that_nothing_reads_warns_once(name):
    agent = Agent(cycles=0, **{name: 0.3})
    with pytest.warns(pin.HarkPinWarning, match=f"{name} has no effect"):
        agent.solve(compiled=True)
    agent.calc_steady_state()


@cache
def get_grant_age():
    return 3


def pay_grant(agent):
    return agent.Grant * (agent.t_age == get_grant_age())


class Granted(Agent):
    def get_shocks(self):
        super().get_shocks()
        self.shocks["TranShk"] += pay_grant(self)


def test_a_rule_for_one_age_is_followed_into_a_helper_that_reads_its_own_parameter():
    agent = solved(Granted, **SMALL, Grant=2.0, PermGroFac=[1.0])
    steady = agent.calc_steady_state()
    assert steady.calc_mean("yNrm") == pytest.approx(1.0 + 2.0 * 0.15 * 0.85**3)
    assert_agrees(steady, simulate_means(agent, burn_in=50, periods=50))


def with_rule(rule):
    def get_shocks(self):
        Agent.get_shocks(self)
        self.shocks["TranShk"] = self.shocks["TranShk"] + rule(self)

    return type("Ruled", (Agent,), {"get_shocks": get_shocks})


@pytest.mark.parametrize(
    ("rule", "share"),
    [
        (lambda x: x.t_age == 18, 0.15 * 0.85**18),
        (lambda x: x.t_age >= 5, 0.85**5),
        (lambda x: (x.t_age > 1) & (x.t_age < 4), 0.85**2 - 0.85**4),
    ],
)
def test_a_rule_on_age_reaches_the_share_of_households_of_that_age(rule, share):
    agent = solved(with_rule(rule), **SMALL, PermGroFac=[1.0])
    assert agent.calc_steady_state().calc_mean("yNrm") == pytest.approx(1.0 + share)


@pytest.mark.parametrize(
    "rule",
    [lambda x: x.t_sim % 4 == 3, lambda x: x.t_sim == 137, lambda x: x.t_sim > 5000],
)
def test_a_rule_on_the_date_is_refused(rule):
    with pytest.raises(pin.UnsupportedModelError, match="t_sim"):
        solved(with_rule(rule), **SMALL).calc_steady_state()


def endow(self, which_agents):
    Agent.sim_birth(self, which_agents)
    self.state_now["aNrm"][which_agents] = 2.0
    self.state_now["pLvl"][which_agents] = 1.0


def make_endowed(how):
    if how == "class":
        return solved(type("Endowed", (Agent,), {"sim_birth": endow}), **SMALL, pLogInitStd=0.0)
    agent = solved(**SMALL, pLogInitStd=0.0)
    patches = {"method": MethodType(endow, agent), "partial": partial(endow, agent)}
    agent.sim_birth = patches.get(how, lambda which: endow(agent, which))
    return agent


@pytest.mark.parametrize("how", ["class", "method", "partial", "closure"])
def test_newborns_may_be_endowed_in_sim_birth_however_it_is_attached(how):
    same = solved(**SMALL, kLogInitMean=np.log(2.0), kLogInitStd=0.0, pLogInitStd=0.0)
    agent = make_endowed(how)
    assert pytest.approx(same.calc_steady_state().A, rel=1e-3) == agent.calc_steady_state().A
    assert agent.state_now["aNrm"] is None  # The patch acted on a copy.


def test_newborns_who_inherit_from_the_dead_are_refused_by_cause():
    class Heir(Agent):
        def sim_birth(self, which_agents):
            super().sim_birth(which_agents)
            self.state_now["aNrm"][which_agents] = self.state_prev["aNrm"][which_agents]

    with pytest.raises(pin.UnsupportedModelError, match=r"(?i)newborns"):
        solved(Heir, **SMALL).calc_steady_state()
