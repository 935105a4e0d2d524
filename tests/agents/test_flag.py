"""The flag inside HARK's own solver and simulation loop."""

import pickle
from contextlib import nullcontext
from copy import deepcopy

import numpy as np
import pytest
from HARK.ConsumptionSaving.ConsGenIncProcessModel import GenIncProcessConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsPrefShockModel import PrefShockConsumerType

import hark_pin as pin
from tests.helpers.truths import (
    LIFE,
    RISKY,
    SEASONS,
    STATES,
    assert_agrees,
    correlated_shocks,
    in_hark,
    simulate_means,
    solved,
)

TRACKED = ["aNrm", "cNrm", "pLvl", "aLvl", "PermShk", "TranShk"]
CASES = {
    "basic": (pin.PINIndShockConsumerType, {"cycles": 0}),
    "cubic": (pin.PINIndShockConsumerType, {"cycles": 0, "CubicBool": True, "vFuncBool": True}),
    "life": (pin.PINIndShockConsumerType, LIFE),
    "seasons": (pin.PINIndShockConsumerType, SEASONS),
    "markov": (pin.PINMarkovConsumerType, STATES),
    "kinked": (pin.PINKinkedRconsumerType, {"cycles": 0}),
    "risky": (pin.PINRiskyAssetConsumerType, RISKY),
    "portfolio": (pin.PINPortfolioConsumerType, RISKY | {"cycles": 3}),
    "new_keynesian": (pin.PINNewKeynesianConsumerType, {"wage": [1.2]}),
}


def run(agent, households=200, periods=25):
    agent.AgentCount, agent.T_sim, agent.track_vars = households, periods, TRACKED
    if hasattr(agent, "RiskyDstn"):
        agent.RiskyDstn.seed = 5  # HARK leaves it unseeded.
    if hasattr(agent, "wage"):
        agent.IncShkDstn[0].seed = 5  # And this.
    agent.initialize_sim()
    agent.simulate()
    return {name: values.copy() for name, values in agent.history.items()}


def same(one, other):
    return all(np.array_equal(one[name], other[name]) for name in TRACKED)


def consume(agent):
    functions = [getattr(x, "cFuncAdj", None) or x.cFunc for x in agent.solution]
    flat = [f for entry in functions for f in (entry if isinstance(entry, list) else [entry])]
    return np.array([f(np.linspace(0.1, 30.0, 50)) for f in flat])


@pytest.mark.parametrize("case", CASES)
def test_flag_off_equals_the_parent_bit_for_bit_and_flag_on_solves_alike(case):
    kind, parameters = CASES[case]
    agents = [
        kind.__bases__[-1](**parameters),
        kind(**parameters),
        kind(**parameters, neutral_measure=True),
    ]
    for agent in agents:
        agent.solve()
    parent, off, on = agents
    assert np.array_equal(consume(parent), consume(off))
    assert np.array_equal(consume(parent), consume(on))
    assert same(run(parent), run(off))
    assert not same(run(parent), run(on))


def test_the_target_wealth_that_hark_gives_only_its_own_class_is_kept():
    parent = IndShockConsumerType(cycles=0)
    parent.solve()
    assert solved(compiled=False).solution[0].mNrmTrg == parent.solution[0].mNrmTrg
    for name in ("mNrmTrg", "mNrmStE"):
        theirs = getattr(parent.solution[0], name)
        assert getattr(solved().solution[0], name) == pytest.approx(theirs, abs=0.005)


def test_no_constructor_sees_the_flag():
    seen = []

    def construct(T_cycle, neutral_measure=False):
        seen.append(neutral_measure)
        return [correlated_shocks()] * T_cycle

    agent = pin.PINIndShockConsumerType(
        neutral_measure=True, constructors={"IncShkDstn": construct}
    )
    agent.update()
    agent.construct("IncShkDstn")
    agent.update_income_process()
    assert seen == [False] * 4
    assert agent.neutral_measure is agent.parameters["neutral_measure"] is True


def test_drawn_psi_has_the_second_moment_as_its_mean_and_keeps_its_growth():
    agent = solved(neutral_measure=True, PermShkStd=[0.2])
    objective = agent.IncShkDstn
    history, dstn = run(agent, 20_000, 20), objective[0]
    assert history["PermShk"].mean() == pytest.approx(
        1.01 * dstn.pmv @ dstn.atoms[0] ** 2, abs=0.0015
    )
    assert agent.IncShkDstn is objective
    assert dstn.pmv @ dstn.atoms[0] == pytest.approx(1.0)


def test_the_weight_starts_at_the_newborns_mean_and_grows_by_its_expectation():
    agent = pin.PINIndShockConsumerType(cycles=0, neutral_measure=True, pLogInitStd=0.5)
    agent.IncShkDstn = [correlated_shocks()]
    agent.solve()
    history = run(agent)
    assert history["pLvl"][-1] == pytest.approx(np.exp(0.125) * (1.01 * 1.004) ** agent.t_age)


def test_noise_falls():
    errors = {}
    for flag in (False, True):
        agent = solved(neutral_measure=flag, PermGroFac=[1.0], PermShkStd=[0.15])
        errors[flag] = simulate_means(agent, 2000)["P"][1], run(agent, 2000, 200)["aLvl"][-1].std()
    assert errors[True][0] < 1e-12 < errors[False][0]
    assert errors[True][1] < 0.8 * errors[False][1]


def test_reruns_copies_and_pickles_repeat_and_seeds_differ():
    agent = solved(neutral_measure=True)
    first = run(agent)
    assert same(first, run(agent))
    assert same(first, run(deepcopy(agent)))
    revived = pickle.loads(pickle.dumps(agent))
    assert same(first, run(revived))
    assert revived.calc_steady_state().A == agent.calc_steady_state().A
    agent.seed = 1
    assert (run(agent)["PermShk"] != first["PermShk"]).mean() > 0.5


def test_toggling_and_updating_leave_nothing_stale():
    agent = solved(compiled=False)
    ordinary = run(agent)
    agent.neutral_measure = True
    run(agent)
    agent.neutral_measure = False
    assert same(ordinary, run(agent))
    agent.assign_parameters(neutral_measure=True, PermShkStd=[0.0])
    agent.update()
    agent.solve()
    assert run(agent)["PermShk"] == pytest.approx(1.01)


@pytest.mark.filterwarnings("ignore:The option for reading shocks")
@pytest.mark.parametrize("parameters", [{}, LIFE | {"PermGroFacAgg": 1.0}])
def test_a_shock_history_replays_the_neutral_simulation(parameters):
    agent = solved(neutral_measure=True, **parameters)
    direct = run(agent)
    agent.make_shock_history()
    assert same(direct, run(agent))
    agent.neutral_measure = False
    with pytest.raises(pin.InvalidInputError, match="make_shock_history"):
        run(agent)
    agent.make_shock_history()
    assert same(run(agent), run(solved(**parameters)))


def test_symulate_stays_under_the_objective_measure():
    histories = []
    for flag in (False, True):
        agent = solved(neutral_measure=flag, AgentCount=50, T_sim=10)
        agent.initialize_sym()
        with pytest.warns(pin.HarkPinWarning, match="ignores") if flag else nullcontext():
            agent.symulate()
        histories.append(agent.hystory["pLvl"])
    assert np.array_equal(*histories)


def test_a_subclass_gets_the_flag_from_the_mixin():
    class Moody(pin.NeutralMeasureMixin, PrefShockConsumerType):
        pass

    agent = solved(
        Moody,
        neutral_measure=True,
        LivPrb=[0.93],
        PermShkStd=[0.2],
        PrefShkCount=3,
        PrefShk_tail_N=0,
    )
    neutral, ordinary = simulate_means(agent, 2000), simulate_means(in_hark(agent), 2000)
    assert abs(neutral["A"][0] - ordinary["A"][0]) < 4 * np.hypot(neutral["A"][1], ordinary["A"][1])
    assert np.unique(agent.state_now["pLvl"].round(9)).size <= agent.t_age.max()
    steady = agent.calc_steady_state()
    assert abs(steady.A - neutral["A"][0]) < 4 * neutral["A"][1]


def test_steps_that_call_the_parent_by_name_are_reweighted_too():
    class ByName(pin.PINIndShockConsumerType):
        def get_shocks(self):
            IndShockConsumerType.get_shocks(self)

        def get_states(self):
            IndShockConsumerType.get_states(self)

    ours, plain = (
        solved(x, neutral_measure=True, **LIFE) for x in (ByName, pin.PINIndShockConsumerType)
    )
    assert same(run(ours), run(plain))


def test_models_that_do_not_scale_are_refused_by_name():
    class General(pin.NeutralMeasureMixin, GenIncProcessConsumerType):
        pass

    class LumpSum(pin.PINIndShockConsumerType):
        def get_shocks(self):
            super().get_shocks()
            self.shocks["TranShk"] = self.shocks["TranShk"] + 0.1 / self.state_prev["pLvl"]

    with pytest.raises(pin.UnsupportedModelError, match="General does not scale"):
        General(neutral_measure=True)
    with pytest.raises(pin.UnsupportedModelError, match="LumpSum.*level of permanent income"):
        run(solved(LumpSum, neutral_measure=True))
    with pytest.raises(pin.UnsupportedModelError, match="must come before"):

        class Late(IndShockConsumerType, pin.NeutralMeasureMixin):
            pass


def test_growth_without_deaths():
    agent = solved(
        neutral_measure=True, LivPrb=[1.0], PermGroFac=[1.02], PermShkStd=[0.04], DiscFac=0.94
    )
    steady = agent.calc_steady_state()
    assert_agrees(steady, simulate_means(in_hark(agent), trend=1.02))
    assert_agrees(steady, simulate_means(agent, trend=1.02))


def test_rules_that_bite_only_later_or_through_deaths_are_refused_too():
    class RichLiveLonger(pin.PINIndShockConsumerType):
        def sim_death(self):
            return self.RNG.random(self.AgentCount) < np.where(
                self.state_now["pLvl"] > 1, 0.02, 0.2
            )

    class Pension(pin.PINIndShockConsumerType):
        def get_shocks(self):
            super().get_shocks()
            self.shocks["TranShk"] += (self.t_age >= 10) / self.state_prev["pLvl"]

    for kind in (RichLiveLonger, Pension):
        with pytest.raises(pin.UnsupportedModelError, match=kind.__name__):
            run(solved(kind, neutral_measure=True))


def test_arrays_and_tuples_by_period_work_as_in_hark():
    lists = solved(compiled=False, **LIFE)
    others = solved(
        compiled=False,
        **(LIFE | {"LivPrb": np.array(LIFE["LivPrb"]), "Rfree": tuple(LIFE["Rfree"])}),
    )
    assert same(run(lists), run(others))
    assert lists.calc_steady_state().A == others.calc_steady_state().A


def test_shocks_in_an_order_that_hark_would_simulate_wrongly_are_refused():
    agent, shocks = pin.PINIndShockConsumerType(cycles=0, neutral_measure=True), correlated_shocks()
    agent.IncShkDstn = [
        type(shocks)(shocks.pmv, shocks.atoms[::-1], var_names=["TranShk", "PermShk"])
    ]
    agent.solve()
    for call in (agent.calc_steady_state, lambda: run(agent), lambda: agent.solve(compiled=True)):
        with pytest.raises(pin.UnsupportedModelError, match="PermShk first"):
            call()


def test_an_unsolved_agent_cannot_simulate():
    with pytest.raises(pin.NotSolvedError):
        run(pin.PINIndShockConsumerType(neutral_measure=True))
