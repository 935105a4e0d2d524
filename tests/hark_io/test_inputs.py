"""Input is read rightly or refused by name, and a parameter with no effect warns."""

import signal
import subprocess
import sys
import time
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, init_lifecycle
from hypothesis import given, settings
from hypothesis import strategies as st

import hark_pin as pin
from hark_pin.calibrations import make_cst
from tests.helpers.truths import LIFE, assert_agrees, correlated_shocks, simulate_means, solved

Agent = pin.PINIndShockConsumerType


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        (Agent, {"Discfac": 0.9}, "did you mean DiscFac"),
        (Agent, {"popGroFac": 1.02}, "did you mean PopGroFac"),
        (Agent, {"LivProb": [0.9]}, "did you mean LivPrb"),
        (Agent, {"TransShkStd": [0.2]}, "did you mean TranShkStd"),
        (Agent, {"CRAR": 3.0}, "did you mean CRRA"),
        (Agent, {"aNrmInitMean": 1.0}, "use kLogInitMean"),
        (Agent, {"Rboro": 1.2}, "belongs to PINKinkedR"),
        (Agent, {"IncShkDstn": [correlated_shocks()]}, "'IncShkDstn': None"),
        (Agent, {"aXtraMax": 50, "constructors": {"aXtraGrid": lambda: np.ones(3)}}, "replaced"),
        (pin.PINKinkedRconsumerType, {"Rfree": [1.05]}, "saves at Rsave"),
        (pin.PINMarkovConsumerType, {"MrkvArray": [np.full((2, 2), 0.5)]}, "'MrkvArray': None"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_parameter_with_no_effect_warns(kind, parameters, message):
    with pytest.warns(pin.HarkPinWarning, match=message):
        kind(**parameters)


def test_it_warns_however_the_parameter_was_set():
    agent = solved()
    with pytest.warns(pin.HarkPinWarning, match="did you mean Rfree"):
        agent.assign_parameters(RFree=[1.02])
    agent.Discfac = 0.9
    with pytest.warns(pin.HarkPinWarning, match="did you mean DiscFac"):
        agent.solve()
    for name in ("RFree", "Discfac"):
        with pytest.raises(pin.InvalidInputError, match=f"{name}=.*no effect"):
            agent.calc_steady_state()
        agent.del_param(name)
    agent.PermShkStd[0] = 0.12
    with pytest.warns(pin.HarkPinWarning, match=r"PermShkStd.*update\(\)"):
        agent.solve()
    agent.update()
    agent.solve(compiled=True)
    agent.IncShkDstn = [correlated_shocks()]
    with pytest.warns(pin.HarkPinWarning, match="IncShkDstn that was given"):
        agent.update()


def test_clean_input_and_names_of_the_users_own_stay_silent():
    class Mine(Agent):
        def describe(self):
            return self.DiscFak

    own = {"label": "poor", "DiscFacs": [0.9], "Rfree2": 1.0, "bXtraMax": 3, "DiscFacMean": 0.9}
    cases = ((Agent, {"label": "poor"}), (Mine, {"DiscFak": 0.9}), (Agent, init_lifecycle))
    for kind, parameters in cases:
        agent = kind(**parameters)
        vars(agent).update(own)
        agent.solve(compiled=True)
        agent.update()
        assert kind(**agent.parameters).DiscFac == agent.DiscFac


def list_forms(value):
    """Untidy ways in which a program or a spreadsheet hands over a value."""
    array = np.atleast_1d(np.array(value))
    backward = pd.Series(array)[::-1]
    hidden = np.ma.masked_equal(np.append(array, 999), 999)
    forms = [array, array.astype(float), array.astype(object), array.astype(str), array[None]]
    forms += [array.tolist(), tuple(array.tolist()), array.astype(str).tolist(), str(value)]
    forms += [pd.Series(array), backward, backward.astype("Float64"), pd.DataFrame(array)]
    forms += [np.ma.array(array), hidden, pd.NA, [pd.NA] * array.size, np.nan, {"x": value}]
    return forms + ([float(value), np.array(value), array[0]] if np.ndim(value) == 0 else [])


AGENT = {"CRRA": 3, "DiscFac": 0.9, "BoroCnstArt": -1, "T_age": 9, "cycles": 0, "aGridCount": 150}
AGENT |= {"Rfree": [1.02], "LivPrb": [0.95], "PermShkStd": [0.2], "UnempPrb": 0.1}
AGENT |= {"TranShkCount": 3, "PopGroFac": 1.01, "NewbornTransShk": True, "kLogInitMean": -1}
MARKET = {"CapShare": 0.3, "TFP": 2, "type_weights": [1, 3], "annuities": False, "tolerance": 1e-8}


@cache
def get_steady():
    return solved(**AGENT).calc_steady_state()


def use_agent(name, value):
    return solved(**AGENT | {name: value}).calc_steady_state().A


def use_attribute(name, value):
    agent = Agent(**AGENT)
    setattr(agent, name, value)
    agent.update()
    agent.solve(compiled=True)
    return agent.calc_steady_state().A


def use_market(name, value):
    agents = [Agent(**AGENT | {"DiscFac": x}) for x in (0.8, 0.9)]
    return pin.AiyagariMarket(agents, **MARKET | {name: value}).solve().K


CASES = [(use, *item) for use in (use_agent, use_attribute) for item in AGENT.items()]
CASES += [(use_market, *item) for item in MARKET.items()]
CASES += [
    (lambda _, x: get_steady().select(age=x).A, "age", [3, 4]),
    (lambda _, x: np.sort(get_steady().calc_quantiles(x), axis=None), "percentiles", [0.2, 0.7]),
    (lambda _, x: get_steady().calc_moment("cLvl", x), "order", 2),
    (lambda _, x: Agent(cycles=0).calc_path({"Rfree": x}, 4).A.to_numpy(), "path", [0.0, 0.01]),
    (lambda _, x: Agent(cycles=0).calc_jacobian("Rfree", x)[1], "T", 3),
    (lambda _, x: make_cst(TypeCount=x, DiscFacSpread=0.002).agents[0].DiscFac, "TypeCount", 3),
]


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from(CASES), st.data())
def test_untidy_input_gives_the_clean_result_or_one_of_our_errors(case, data):
    use, name, value = case
    try:
        result = use(name, data.draw(st.sampled_from(list_forms(value))))
    except pin.HarkPinError:
        return
    assert result == pytest.approx(use(name, value), rel=1e-9)


def test_one_element_lists_and_whole_floats_are_read():
    untidy = {"CRRA": [3.0], "BoroCnstArt": np.array([-1.0]), "TranShkCount": 3.0, "T_age": 9.0}
    untidy["Rfree"] = pd.Series([1.02], index=[25])
    assert get_steady().A == solved(**AGENT | untidy).calc_steady_state().A


def test_masks_and_indexes_are_followed():
    def find_targets(**sample):
        return make_cst().calibrate(fit_spread=False, **sample).lorenz_targets

    wealth, weights = pd.Series([1.0, 2, 5, 20, 100]), pd.Series([5.0, 4, 3, 2, 1])
    right = find_targets(wealth=wealth, weights=weights)
    assert find_targets(wealth=wealth[::-1], weights=weights) == pytest.approx(right)
    masked = np.ma.masked_equal([*wealth, 999_999], 999_999)
    assert find_targets(wealth=masked, weights=[*weights, 1]) == pytest.approx(right)
    agent, late = Agent(cycles=0), pd.Series([0.01], index=[3])
    assert agent.calc_path({"Rfree": late}, 5).equals(
        agent.calc_path({"Rfree": [0, 0, 0, 0.01]}, 5)
    )
    assert get_steady().select(age=np.arange(9) >= 7).A == get_steady().select(age=[7, 8]).A


def test_extreme_values_end_in_our_errors():
    with pytest.raises(pin.InvalidInputError, match="CapShare"):
        pin.AiyagariMarket([Agent(cycles=0)], CapShare=0.999).solve()
    with pytest.raises(pin.InvalidInputError, match="CRRA"):
        solved(CRRA=1000)
    with pytest.raises(pin.InvalidInputError, match="never leaves a state"):
        pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.999, 0.7, 7, "tauchen"))
    with pytest.warns(pin.AccuracyWarning, match="1.17 times AR1Std"):
        pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.9, 0.7, 7, "tauchen"))


@pytest.mark.slow
def test_a_sweep_runs_on_a_backend_that_returns_no_generator():
    with joblib.parallel_config(backend="multiprocessing"):
        table = pin.sweep(make_cst, {"CRRA": [1.0, 2.0]}, n_jobs=2)
    assert table["K"].tolist() == pytest.approx([make_cst(CRRA=x).solve().K for x in (1.0, 2.0)])


@pytest.mark.parametrize(
    "call",
    [
        lambda: solved(T_age=10**9),
        lambda: solved(PermShkCount=10**6),
        lambda: solved(PermShkCount=5000, TranShkCount=5000),
        lambda: solved(aGridCount=10**6),
        lambda: solved(cycles=10**9),
        lambda: solved().simulate_aggregates(10**7, 10**9),
        lambda: solved(AgentCount=10**9, T_sim=10**6).initialize_sim(),
        lambda: make_cst(TypeCount=10**9),
        lambda: make_cst().calc_transition({"TFP": 0.01}, T=10**5),
        lambda: make_cst(act_T=10**12),
        lambda: pin.make_ar1_parameters(0.95, 0.5, AR1Count=10**5),
    ],
)
def test_absurd_sizes_are_refused(call):
    with pytest.raises(pin.TooLargeError):
        call()


INTERRUPTED = """
import signal
import hark_pin as pin
signal.signal(signal.SIGINT, signal.default_int_handler)
def make(CRRA=2.0):
    return pin.AiyagariMarket([pin.PINIndShockConsumerType(cycles=0, CRRA=CRRA, aGridCount=1500)],
                              DeprRte=0.08, progress=False)
market = make()
jobs = [lambda: market.calc_transition({"TFP": 0.01}, T=200),
        lambda: pin.sweep(make, {"CRRA": [1.5, 1.6, 1.7]}, n_jobs=1, progress=False),
        lambda: market.agents[0].simulate_aggregates(2000, 500, progress=False)]
for job in jobs:
    job()
for job in 6 * jobs:
    try:
        print("ready", flush=True)
        for _ in range(200):
            job()
        print("ran on", flush=True)
    except BaseException as error:
        print(type(error).__name__, flush=True)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT to send")
def test_ctrl_c_is_always_a_keyboard_interrupt():
    command, outcomes = [sys.executable, "-W", "ignore", "-c", INTERRUPTED], []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        while child.stdout.readline() == "ready\n":
            time.sleep(0.03 + 0.007 * len(outcomes))
            child.send_signal(signal.SIGINT)
            outcomes.append(child.stdout.readline().strip())
    assert outcomes == 18 * ["KeyboardInterrupt"]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("form", [list, np.array, pd.Series])
def test_discount_factors_may_vary_by_age(form, compiled):
    factors, life = np.linspace(0.99, 0.8, 6), LIFE | {"aXtraCount": 200}
    # HARK discounts by DiscFac * LivPrb, so this is the same problem.
    same = life | {"DiscFac": 1.0, "LivPrb": list(factors * LIFE["LivPrb"])}
    truth = IndShockConsumerType(**same)
    truth.solve()
    agent = solved(compiled=compiled, **life, DiscFac=form(factors))
    for ours, theirs in zip(agent.solution, truth.solution):
        assert ours.cFunc(3.0) == pytest.approx(theirs.cFunc(3.0), rel=3e-4)
    assert_agrees(agent.calc_steady_state(), simulate_means(agent, 8000, 40, 12), "A")
    agent.assign_parameters(DiscFac=0.9)
    agent.solve(compiled=compiled)
    constant = solved(compiled=compiled, **life, DiscFac=0.9)
    assert agent.solution[0].cFunc(3.0) == constant.solution[0].cFunc(3.0)


def test_a_shock_to_discount_factors_by_age_moves_them_all():
    jacobians = [solved(**LIFE, DiscFac=x).calc_jacobian("DiscFac", 5) for x in (0.9, [0.9] * 6)]
    assert np.allclose(*jacobians, atol=1e-7)


def test_a_containers_limit_on_memory_counts(monkeypatch, tmp_path):
    monkeypatch.setattr("hark_pin._checks._MEMORY_LIMITS", [tmp_path / "none", tmp_path / "limit"])
    agent = solved(T_sim=100, AgentCount=200_000)
    (tmp_path / "limit").write_text("100000000\n")
    with pytest.raises(pin.TooLargeError, match="0.0 GiB is free"):
        agent.initialize_sim()
    (tmp_path / "limit").write_text("max\n")
    agent.initialize_sim()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's labour type gives them.
def test_harks_labour_solver_refuses_a_single_shock_and_the_advice_works():
    life = {
        "cycles": 0,
        "UnempPrb": 0.0,
        "PermShkCount": 2,
        "LivPrb": [0.8],
        "aGridTolerance": 1e-2,
    }
    agent = pin.PINLaborIntMargConsumerType(**life, TranShkStd=[0.0], TranShkCount=1)
    with pytest.raises(pin.InvalidInputError, match="UnempPrb=1e-6, and update.*calc_steady"):
        agent.solve()
    hours = agent.calc_steady_state().calc_mean("Lbr")
    agent.assign_parameters(UnempPrb=1e-6)
    agent.update()
    agent.solve()
    assert 0.0 < hours < 1.0
    assert agent.calc_steady_state().calc_mean("Lbr") == pytest.approx(hours, rel=1e-3)
