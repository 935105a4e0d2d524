"""The flag in other people's classes is right, or refused."""

import importlib
import pickle
import pkgutil

import HARK.ConsumptionSaving
import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsAggShockModel import CobbDouglasEconomy
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.core import AgentType

import hark_pin as pin
from tests.helpers.truths import solved

pytestmark = pytest.mark.filterwarnings("ignore:The option for reading shocks")

RISKY = {"sim_common_Rrisky": False, "RiskyCount": 3, "ShareCount": 8}
SMALL = {"aXtraCount": 20, "PermShkCount": 3, "TranShkCount": 3, "cycles": 3}
WORKS = {
    "IndShockConsumerType": {},
    "KinkedRconsumerType": {},
    "MarkovConsumerType": {
        "PermShkStd": np.full((1, 2), 0.2),
        "LivPrb": [np.full(2, 0.9)],
    },
    "NewKeynesianConsumerType": {},
    "PrefShockConsumerType": {"PrefShkCount": 3, "PrefShk_tail_N": 0},
    "KinkyPrefConsumerType": {"PrefShkCount": 3, "PrefShk_tail_N": 0},
    "LaborIntMargConsumerType": {},
    "BequestWarmGlowConsumerType": {},
    "WealthUtilityConsumerType": {},
    "IndShockRiskyAssetConsumerType": RISKY,
    "PortfolioConsumerType": RISKY,
    "SequentialPortfolioConsumerType": RISKY,
    "BequestWarmGlowPortfolioType": RISKY,
    "WealthPortfolioConsumerType": RISKY,
}
WORKS["AggIndMrkvConsumerType"] = WORKS["MarkovConsumerType"]  # only in HARK after 0.17.2
IN_A_MARKET = {"AggShockConsumerType", "AggShockMarkovConsumerType"}
REFUSED_IN_THE_LOOP = {"RiskyContribConsumerType"}


def list_harks_types():
    package = HARK.ConsumptionSaving
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
    found, waiting = {}, [AgentType]
    while waiting:
        for kind in waiting.pop().__subclasses__():
            # The "Fast" types are the same models, with a solver that takes long to compile.
            if kind.__module__.startswith(package.__name__) and "Fast" not in kind.__name__:
                found[kind.__name__] = kind
                waiting.append(kind)
    return found


TYPES = list_harks_types()


def with_mixin(name):
    return type("Mine", (pin.NeutralMeasureMixin, TYPES[name]), {})


def simulate_assets(agent, periods=40):
    agent.AgentCount, agent.T_sim, agent.track_vars = 6000, periods, ["aNrm", "pLvl"]
    agent.initialize_sim()
    agent.simulate()
    means = (agent.history["aNrm"] * agent.history["pLvl"])[periods // 2 :].mean(axis=0)
    return means.mean(), means.std() / means.size**0.5


@pytest.mark.parametrize("name", [x for x in WORKS if x in TYPES or "AggIndMrkv" not in x])
@pytest.mark.slow
def test_each_of_harks_types_that_scales_agrees_with_its_ordinary_simulation(name):
    parameters = SMALL | {"PermShkStd": [0.2], "LivPrb": [0.9]} | WORKS[name]
    ordinary, neutral = TYPES[name](**parameters), with_mixin(name)(**parameters)
    neutral.neutral_measure = True
    ordinary.solve()
    neutral.solution = ordinary.solution
    (theirs, their_error), (ours, our_error) = map(simulate_assets, (ordinary, neutral))
    assert abs(ours - theirs) < 4 * np.hypot(our_error, their_error) < 0.08 * abs(theirs)
    assert np.unique(neutral.state_now["pLvl"].round(9)).size < 0.2 * neutral.AgentCount


@pytest.mark.parametrize("name", sorted(set(TYPES) - {*WORKS, *IN_A_MARKET, *REFUSED_IN_THE_LOOP}))
def test_each_of_harks_other_types_is_refused(name):
    with pytest.raises(
        pin.UnsupportedModelError, match="does not scale|not an IndShock|no permanent"
    ):
        states = (2, 2) if name == "AggIndMarkovConsumerType" else ()
        with_mixin(name)(*states, neutral_measure=True)


def test_a_loop_that_never_calls_get_states_is_refused_before_it_moves():
    sizes = {"RiskyCount": 2, "mNrmCount": 5, "nNrmCount": 5, "ShareCount": 2, "dCount": 3}
    agent = with_mixin("RiskyContribConsumerType")(
        **SMALL | sizes | {"cycles": 1, "aXtraCount": 5, "AdjustPrb": [1.0], "AgentCount": 50}
    )
    agent.solve()
    agent.neutral_measure, agent.T_sim = True, 3
    agent.initialize_sim()
    with pytest.raises(pin.UnsupportedModelError, match="count twice"):
        agent.simulate()
    assert not agent.t_age.any()


class Grant(pin.PINIndShockConsumerType):
    def transition(self):
        k, p, b, m, a = super().transition()
        return k, p, b, m - 0.4 * self.shocks["TranShk"] * (p > 1.2), a


class DrawsElsewhere(pin.PINIndShockConsumerType):
    def sim_one_period(self):
        self.get_mortality()
        self.state_prev = dict(self.state_now)
        IndShockConsumerType.get_shocks(self)
        for step in (self.get_states, self.get_controls, self.get_poststates):
            step()
        self.t_age = self.t_age + 1


class RegrowsLate(pin.PINIndShockConsumerType):
    def get_poststates(self):
        super().get_poststates()
        if self.t_sim == 5:  # A period in which no copy is tried.
            self.state_now["pLvl"] = self.state_prev["pLvl"] * self.shocks["PermShk"]


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [(Grant, "level of permanent"), (DrawsElsewhere, "outside get_shocks"), (RegrowsLate, "twice")],
)
def test_the_outcome_is_checked_whatever_the_route(kind, cause, history):
    agent = solved(kind, neutral_measure=True, AgentCount=100, T_sim=8)
    if history:
        agent.make_shock_history()
    agent.initialize_sim()
    with pytest.raises(pin.UnsupportedModelError, match=cause):
        agent.simulate()


@pytest.mark.parametrize("drawn", [False, True])
def test_a_shock_history_carries_its_measure(drawn):
    donor = solved(neutral_measure=drawn, AgentCount=20, T_sim=4)
    donor.make_shock_history()
    for flag in (False, True):
        agent = solved(neutral_measure=flag, AgentCount=20, T_sim=4, read_shocks=True)
        agent.shock_history = pickle.loads(pickle.dumps(donor.shock_history))
        agent.newborn_init_history = donor.newborn_init_history
        agent.initialize_sim()
        if flag == drawn:
            agent.simulate()
            assert np.array_equal(agent.shocks["PermShk"], donor.shock_history["PermShk"][-1])
        else:
            with pytest.raises(pin.InvalidInputError, match=f"neutral_measure={drawn}"):
                agent.simulate()


def test_capital_is_rescaled_once_however_deep_super_goes():
    class Child(pin.PINAggShockConsumerType):
        def get_states(self):
            super().get_states()

    class Grandchild(Child):
        pass

    small = {"PermShkCount": 3, "TranShkCount": 2, "aXtraCount": 8, "LivPrb": [1.0]}
    agent = Grandchild(neutral_measure=True, AgentCount=200, cycles=1, T_sim=5, **small)
    economy = CobbDouglasEconomy(agents=[agent], act_T=5)
    economy.give_agent_params()
    economy.make_AggShkHist()
    agent.solve()
    economy.reset()
    economy.sow()
    agent.state_now["aNrm"] = np.linspace(1.0, 30.0, 200)
    saved = agent.state_now["aNrm"] @ agent.state_now["pLvl"]
    economy.cultivate()
    carried = agent.state_now["bNrm"] @ agent.state_now["pLvl"] / np.mean(agent.get_Rport())
    assert carried == pytest.approx(saved, rel=1e-13)


def test_what_later_releases_of_hark_add_is_passed_on_or_refused():
    seen = {}

    class Later(IndShockConsumerType):
        def make_shock_history(self, **options):
            seen.update(options)
            super().make_shock_history()

    class Mine(pin.NeutralMeasureMixin, Later):
        def post_state_hook(self):
            pass

    agent = solved(Mine, AgentCount=5, T_sim=2)
    agent.make_shock_history(shuffle=True)
    assert seen == {"shuffle": True}
    with pytest.raises(pin.UnsupportedModelError, match="steps of its own"):
        agent.simulate_aggregates()
    agent.neutral_measure = agent.normalize_pLvl = True
    with pytest.raises(pin.UnsupportedModelError, match="normalize_pLvl"):
        agent.initialize_sim()
