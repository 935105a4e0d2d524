"""Steady states from an agent's own simulation steps."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from HARK.distributions import DiscreteDistribution, Lognormal

import hark_pin as pin
from tests.helpers.truths import solved

pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning"
)  # HARK's labour solver gives them.

SMALL = {"PermShkCount": 3, "TranShkCount": 3, "aXtraCount": 24, "LivPrb": [0.85]}
TASTES = {"PrefShkCount": 3, "PrefShk_tail_N": 0}
RISKY = {"sim_common_Rrisky": False, "RiskyCount": 2, "ShareCount": 6, "aXtraMax": 500}
TWO_AGES = {"cycles": 1, "T_cycle": 2, "LivPrb": [0.9, 0.0], "PermGroFac": [1.1, 0.9]}
TWO_AGES |= {"Rfree": [1.0, 1.05], "PermShkStd": [0.1, 0.2], "TranShkStd": [0.3, 0.1]}
EXPLODING = {"LivPrb": [0.93], "PermGroFac": [1.0], "DiscFac": 0.97, "PrefShkCount": 5}
EXPLODING |= {"aXtraMax": 200, "aXtraCount": 60}  # HARK's cFunc is -3e59 times cash at 1e5.
TASTES_BY_AGE = TASTES | TWO_AGES | {"PrefShkStd": [0.4, 0.1], "LivPrb": [0.9, 1e-12], "T_age": 2}


class Medical(pin.PINIndShockConsumerType):
    def get_shocks(self):
        super().get_shocks()
        self.shocks["Bill"] = self.BillDstn.draw(self.AgentCount)

    def get_poststates(self):
        self.controls["cNrm"] *= 1.0 - self.shocks["Bill"]
        super().get_poststates()


class Pension(pin.PINIndShockConsumerType):
    def sim_birth(self, which_agents):
        super().sim_birth(which_agents)
        if self.t_sim == 0 and which_agents.all():
            self.fund = np.zeros(self.AgentCount)
        self.fund[which_agents] = 0.0

    def transition(self):
        k, p, b, m, a = super().transition()
        self.fund = 0.6 * self.fund / self.shocks["PermShk"] + 0.1 * self.shocks["TranShk"]
        return k, p, b, m + 0.5 * self.fund, a


class Severance(pin.PINMarkovConsumerType):
    def get_shocks(self):
        before = self.shocks["Mrkv"]
        super().get_shocks()
        self.shocks["TranShk"] = self.shocks["TranShk"] + (self.shocks["Mrkv"] > before)


def with_step(change, base=pin.PINIndShockConsumerType):
    def get_shocks(self):
        base.get_shocks(self)
        self.shocks["TranShk"] = self.shocks["TranShk"] + change(self)

    return type("Mine", (base,), {"get_shocks": get_shocks})


BILLS = {"BillDstn": DiscreteDistribution(np.array([0.8, 0.2]), np.array([0.0, 0.3]), seed=1)}
CASES = {
    "tastes": (pin.PINPrefShockConsumerType, TASTES, "cNrm"),
    "kinked tastes": (pin.PINKinkyPrefConsumerType, TASTES | {"Rboro": 1.08}, "cNrm"),
    "tastes that explode": (pin.PINPrefShockConsumerType, EXPLODING, "cNrm"),
    "tastes by age": (pin.PINPrefShockConsumerType, TASTES_BY_AGE, "cNrm"),
    "labour": (pin.PINLaborIntMargConsumerType, {}, "Lbr"),
    "sticky shares": (pin.PINPortfolioConsumerType, RISKY | {"AdjustPrb": 0.3}, "Share"),
    "a shock": (Medical, BILLS | {"kLogInitMean": 0.0, "kLogInitStd": 0.5, "T_age": 9}, "cNrm"),
    "a life cycle": (Medical, BILLS | TWO_AGES, "cNrm"),
    "a state": (Pension, {"state_grids": {"fund": np.linspace(0.0, 0.6, 7)}}, "fund"),
}


def assert_agrees_with_simulation(agent, variable, count=8000, periods=70):
    steady = agent.calc_steady_state(use_solution=True)
    agent.AgentCount, agent.T_sim, agent.track_vars = count, periods, ["aNrm", "pLvl", variable]
    agent.initialize_sim()
    agent.simulate()
    wealth, income, other = (agent.history[name][-30:] for name in agent.track_vars)
    for ours, draws in (
        (steady.A * steady.P, wealth * income),
        (steady.calc_mean("aNrm"), wealth),
        (steady.calc_mean(variable), other),
    ):
        means = draws.mean(axis=0)
        assert abs(ours - means.mean()) < 4 * means.std() / count**0.5 < 0.1 * abs(ours)
    low, high = np.quantile(wealth * income, [0.79, 0.81])
    assert low - 0.005 < steady.calc_quantiles(0.8) < high + 0.005


@pytest.mark.parametrize("name", CASES)
def test_each_type_agrees_with_its_ordinary_simulation(name):
    kind, parameters, variable = CASES[name]
    agent = solved(kind, **SMALL | parameters, aGridTolerance=1e-3)
    assert_agrees_with_simulation(agent, variable)


def test_a_market_clears_although_harks_solution_explodes_above_its_grid():
    agent = pin.PINPrefShockConsumerType(cycles=0, **SMALL | EXPLODING, aGridTolerance=1e-3)
    found = pin.AiyagariMarket([agent], DeprRte=0.16).solve()
    assert abs(found.goods_residual) < 1e-3
    assert_agrees_with_simulation(agent, "cNrm", count=4000, periods=140)
    copied = pickle.loads(pickle.dumps(found)).steady_state
    assert copied.calc_variance("cNrm") == found.steady_state.calc_variance("cNrm")


def test_a_step_may_depend_on_the_markov_state_that_was_left():
    chain = {"Mrkv_p11": [0.6], "Mrkv_p22": [0.5], "MrkvPrbsInit": np.array([5 / 9, 4 / 9])}
    agent = solved(Severance, compiled=True, **chain, LivPrb=[np.full(2, 0.85)])
    steady = agent.calc_steady_state()
    assert steady.calc_mean("yNrm") == pytest.approx(1.0 + 0.85 * 5 / 9 * 0.4)
    assert steady.select(state=0).calc_mean("yNrm") == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("base", "parameters"),
    [
        (pin.PINIndShockConsumerType, {"DiscFac": 0.99, "T_age": 40}),
        (pin.PINIndShockConsumerType, {"BoroCnstArt": None, "LivPrb": [1.0]}),
        (pin.PINKinkedRconsumerType, {"PopGroFac": 1.01, "PermGroFacAgg": 1.01}),
        (pin.PINMarkovConsumerType, {}),
    ],
)
def test_steps_that_change_nothing_give_the_compiled_steady_state(base, parameters):
    ours, truth = (
        solved(kind, compiled=True, **parameters).calc_steady_state()
        for kind in (with_step(lambda _: 0.0, base), base)
    )
    assert abs(ours.A - truth.A) < ours.A_error + truth.A_error + 1e-5
    assert pytest.approx(truth.P) == ours.P
    assert ours.calc_variance("cNrm") == pytest.approx(truth.calc_variance("cNrm"), rel=2e-3)
    if "T_age" in parameters:
        profiles = [x.calc_profile().to_numpy() for x in (ours, truth)]
        assert profiles[0] == pytest.approx(profiles[1], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tastes", "kinked tastes", "labour", "a state"])
def test_those_with_a_safe_asset_clear_a_market(name):
    kind, parameters, _ = CASES[name]
    loose = {"aXtraMax": 300, "aGridTolerance": 1e-3, "DiscFac": 0.85, "aXtraCount": 12}
    agent = kind(cycles=0, **SMALL | parameters | loose)
    market = pin.AiyagariMarket([agent], DeprRte=0.5, annuities=False, tolerance=1e-4)
    unpaid = pytest.warns(pin.HarkPinWarning, match="Spending exceeds output")
    with unpaid if name == "a state" else nullcontext():
        found = market.solve()
    alone = agent.calc_steady_state()
    assert found.wRte * alone.A * alone.P == pytest.approx(found.K, rel=2e-3)
    assert alone.calc_mean("yLvl") == pytest.approx(found.L, rel=1e-3)
    assert (abs(found.goods_residual) < 1e-3) == (name != "a state")  # Nobody pays the pensions.


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda x: x.RNG.random(x.AgentCount) < 1e-9, "draw from self.RNG"),
        (lambda x: np.random.rand(x.AgentCount) < 1e-9, "draw from np.random"),
        (lambda x: np.random.default_rng().random(x.AgentCount), "source of their own"),
        (lambda x: x.WideDstn.draw(x.AgentCount), "continuous WideDstn"),
        (lambda x: x.BillDstn.draw(1), "some households only"),
        (lambda x: x.state_prev["pLvl"] < 0.1, "level of permanent income"),
        (lambda x: x.t_age % 2, "t_age"),
        (lambda x: 0.1 * (x.t_sim > 50), "t_sim"),
        (lambda x: 0.1 * x.state_prev["aNrm"].mean(), "other households"),
        (lambda x: 0.1 * x.controls.get("cNrm", 0.0), "state_grids={'cNrm'"),
        (lambda x: -0.5, "give NaN"),
    ],
)
def test_steps_that_cannot_be_followed_are_refused_by_cause(change, text):
    agent = solved(with_step(change), compiled=True, **SMALL | BILLS, WideDstn=Lognormal())
    with pytest.raises(pin.UnsupportedModelError, match=text):
        agent.calc_steady_state()


def test_what_would_ignore_the_steps_is_refused_and_the_agent_is_left_alone():
    agent = solved(Medical, compiled=True, **BILLS)
    before = agent.RNG.bit_generator.state, agent.BillDstn._rng.bit_generator.state
    with pytest.raises(pin.UnsupportedModelError, match="Medical"):
        agent.simulate_aggregates()
    assert agent.calc_steady_state().calc_mpc() < solved().calc_steady_state().calc_mpc()
    assert before == (agent.RNG.bit_generator.state, agent.BillDstn._rng.bit_generator.state)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Mean assets may be off")
@pytest.mark.parametrize("life", [{}, {"T_age": 12}, {"LivPrb": [1.0], "DiscFac": 0.9}])
def test_the_stated_error_holds_across_a_means_test(life):
    for threshold in np.linspace(0.3, 0.7, 5):
        kind = with_step(lambda x, below=threshold: 0.1 * (x.state_prev["aNrm"] < below))
        agent = solved(kind, **SMALL | life, PermGroFac=[1.0], aGridCount=700)
        steady, agent.aGridCount = agent.calc_steady_state(), 15_000
        exact = agent.calc_steady_state()
        assert abs(steady.A - exact.A) < steady.A_error < 0.03 * exact.A
        assert steady.A_error > 5.0 * exact.A_error  # No lucky pair of grids hides the jump.
