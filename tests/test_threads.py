"""Work on threads: the same results, a limit that holds, and a process that can stop and fork."""

import _thread
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numba
import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle

import hark_pin as pin
from hark_pin import _threads
from hark_pin._progress import tick
from hark_pin.errors import _warn
from tests.helpers.truths import snapshot

pytestmark = pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="there is one core")


@contextmanager
def limited_to(threads):
    usual = numba.get_num_threads()
    numba.set_num_threads(threads)
    try:
        yield
    finally:
        numba.set_num_threads(usual)


@pytest.fixture
def helpers(monkeypatch):
    """The threads that the package starts."""
    started = []

    def note():
        started.append(threading.current_thread())

    monkeypatch.setattr(
        _threads, "ThreadPoolExecutor", partial(ThreadPoolExecutor, initializer=note)
    )
    return started


def make_people(kind=pin.PINIndShockConsumerType):
    return pin.PINPopulation([kind(**init_lifecycle)]).spread("DiscFac", 0.94, 0.02, 3)


def fit_lives():
    fit = make_people().calibrate(2.5)
    return fit.DiscFac, fit.steady_state.A, *fit.lorenz_shares


def solve_lives():
    (people := make_people()).solve()
    return make_people().calc_steady_state().A, people.agents[1].solution[7].cFunc(2.0)


def rank_markov():
    risks = {"PermShkStd": 0.06, "TranShkStd": 0.2, "LivPrb": 0.96, "DiscFac": 0.93}
    risks |= {"PermShkCount": 7, "TranShkCount": 7, "aGridCount": 160}
    agent = pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.9, 0.4, cycles=0, **risks))
    agent.solve(compiled=True)
    return agent.calc_steady_state().calc_gini()


@pytest.mark.parametrize("job", [fit_lives, solve_lives, rank_markov])
def test_results_are_the_same_to_the_last_digit_on_one_thread_and_on_two(job, helpers):
    with limited_to(1):
        alone = job()
    assert not helpers
    with limited_to(2):
        assert job() == alone
    assert helpers
    assert not any(helper.is_alive() for helper in helpers)


def test_a_sweep_starts_no_threads(helpers):
    def make_market():
        return pin.AiyagariMarket(make_people(), annuities=False, DeprRte=0.08)

    table = pin.sweep(make_market, [{}], n_jobs=1)
    assert table["error"].isna().all()
    assert not helpers
    assert table["K"][0] == make_market().solve().K
    assert helpers


def test_a_user_s_code_is_never_run_on_another_thread():
    seen = set()

    class Mine(pin.PINIndShockConsumerType):
        def check_restrictions(self):
            seen.add(threading.current_thread())

    make_people(Mine).solve()
    assert seen == {threading.current_thread()}


@pytest.mark.parametrize("threads", [1, 2])
def test_every_item_is_tried_and_warnings_and_the_first_error_come_in_order(threads):
    tried = []

    def work(item):
        time.sleep(0.05 * (item in (0, 2)))
        tried.append(item)
        _warn(str(item), pin.TimingWarning)
        if item >= 2:
            raise pin.ConvergenceError(str(item))

    with limited_to(threads), warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        with pytest.raises(pin.ConvergenceError, match="2"):
            _threads.map_on_threads(work, range(5))
    assert sorted(tried) == [0, 1, 2, 3, 4]
    assert [(str(x.message), x.category) for x in given] == [(x, pin.TimingWarning) for x in "012"]


def test_ctrl_c_stops_a_helper_that_would_go_on_for_ever(helpers, request):
    # A job that a shell starts in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(partial(signal.signal, signal.SIGINT, before))

    def work(item):
        if item:
            time.sleep(0.1)
            _thread.interrupt_main()
        while True:
            tick()

    with limited_to(2), pytest.raises(KeyboardInterrupt):
        _threads.map_on_threads(work, range(2))
    assert [helper.is_alive() for helper in helpers] == [False, False]


def test_an_error_on_a_thread_leaves_every_agent_as_it_was(helpers):
    people = make_people()
    people.agents[1].aGridCount = 3
    before = list(map(snapshot, people))
    with pytest.raises(pin.InvalidInputError, match="aGridCount"):
        people.solve()
    assert helpers
    assert list(map(snapshot, people)) == before
    assert not any(hasattr(agent, "solution") for agent in people)


FORK = """
import multiprocessing
from tests.test_threads import fit_lives
first = fit_lives()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(fit_lives).get(120) == first)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there is a fork safe")
def test_a_process_forks_after_using_threads():
    done = subprocess.run(
        [sys.executable, "-c", FORK], cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    assert done.stdout.split() == ["True"], done.stderr
