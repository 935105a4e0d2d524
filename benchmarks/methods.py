"""Every public method of every type, as a multiple of solving it and finding its steady state."""

from __future__ import annotations

import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sequence_jacobian  # noqa: F401  The first household block would be charged for it.
from numba.core.event import install_recorder
from tqdm import tqdm

import hark_pin as pin
from benchmarks.harness import Row, show
from benchmarks.jobs import HORIZON, Job
from tests.helpers.declared import Saver

SEED, _LISTED = 0, 15
_AGES, _AT_WORK = 60, 40
_QUICK = 0.1  # Seconds under which a job is timed three times.
_LONGEST = 20.0  # Seconds after which a job is stopped.
_RANKS = (0.2, 0.5, 0.9)
_FADING = 0.8 ** np.arange(HORIZON)
_OWN_RETURNS = {"sim_common_Rrisky": False}
_KINK = {"Rsave": 1.01, "Rboro": 1.1, "BoroCnstArt": -0.5}


def draw_household(seed: int, is_life: bool) -> dict[str, Any]:
    """One period that repeats, with few shocks; or a life of 60 ages, with more."""
    rng, ages = np.random.default_rng(seed), _AGES if is_life else 1
    common = {
        "CRRA": rng.uniform(1.5, 4.0),
        "DiscFac": rng.uniform(0.92, 0.96),
        "Rfree": [rng.uniform(1.01, 1.03)] * ages,
        "PermShkStd": [rng.uniform(0.05, 0.1)] * ages,
        "TranShkStd": [rng.uniform(0.1, 0.25)] * ages,
        "PermShkCount": 5 if is_life else 3,
        "TranShkCount": 5 if is_life else 3,
        "progress": False,
    }
    if not is_life:
        return common | {"cycles": 0, "LivPrb": [rng.uniform(0.96, 0.98)], "PermGroFac": [1.0]}
    growth = [*np.linspace(rng.uniform(1.02, 1.04), 1.0, _AT_WORK - 1), 0.7]
    return common | {
        "cycles": 1,
        "T_cycle": ages,
        "T_age": ages,
        "T_retire": _AT_WORK,
        "LivPrb": [*np.linspace(0.999, 0.93, ages - 1), 1e-12],
        "PermGroFac": growth + [1.0] * (ages - _AT_WORK),
        "UnempPrbRet": 0.0,
    }


def _make_kinked(kind: type, **given: Any) -> Any:
    return kind(**{name: x for name, x in given.items() if name != "Rfree"} | _KINK)


def _make_markov(**given: Any) -> Any:
    given = {name: x for name, x in given.items() if name != "UnempPrbRet"}
    return pin.PINMarkovConsumerType(**pin.make_ar1_parameters(0.9, 0.4, 5, **given))


def _with_tastes(make: Callable[..., Any], **given: Any) -> Any:
    return make(**given, PrefShkStd=[0.3] * len(given["LivPrb"]), PrefShkCount=5, PrefShk_tail_N=0)


def _make_leisure(**given: Any) -> Any:
    ages = len(given["LivPrb"])
    return pin.PINLaborIntMargConsumerType(**given, WageRte=[1.0] * ages, LbrCostCoeffs=[-1.0])


def _make_continuous(CRRA: float, cycles: int, **_: Any) -> Any:
    levels = np.linspace(0.4, 1.6, 7 if cycles else 2)
    rates = np.diag(np.ones(levels.size - 1), 1) + np.diag(np.ones(levels.size - 1), -1)
    rates -= np.diag(rates.sum(axis=1))
    return pin.PINContinuousTimeConsumerType(
        CRRA=CRRA, IncLevels=levels, IncRates=0.5 * rates, progress=False
    )


def _make_population(**given: Any) -> Any:
    people = pin.PINPopulation([pin.PINIndShockConsumerType(**given)], progress=False)
    return people.spread("DiscFac", given["DiscFac"], 0.01, 3)


TYPES: dict[str, Callable[..., Any]] = {
    "basic": pin.PINIndShockConsumerType,
    "kinked rate": partial(_make_kinked, pin.PINKinkedRconsumerType),
    "Markov": _make_markov,
    "bequests": pin.PINBequestWarmGlowConsumerType,
    "portfolio": partial(pin.PINPortfolioConsumerType, **_OWN_RETURNS),
    "risky asset": partial(pin.PINRiskyAssetConsumerType, **_OWN_RETURNS),
    "preference shocks": partial(_with_tastes, pin.PINPrefShockConsumerType),
    "kinked preference shocks": partial(
        _with_tastes, partial(_make_kinked, pin.PINKinkyPrefConsumerType)
    ),
    "hours": pin.PINHoursConsumerType,
    "Epstein-Zin": pin.PINEpsteinZinConsumerType,
    "declared": Saver,
    "leisure": _make_leisure,
    "continuous time": _make_continuous,
    "population": _make_population,
}
# A method's name comes first in its label. Each is given the solved object that has it.
OF_AGENTS: dict[str, Callable[[Any], Any]] = {
    "check_stationarity": lambda x: x.check_stationarity(),
    "calc_jacobian": lambda x: x.calc_jacobian("Rfree", HORIZON),
    "make_household_block": lambda x: x.make_household_block(["Rfree", "wage"], HORIZON),
    "calc_path": lambda x: x.calc_path({"Rfree": 0.005 * _FADING[:40]}, 100),
    "calc_transfer_response": lambda x: x.calc_transfer_response(0.3),
    "calc_transfer_response, announced": lambda x: x.calc_transfer_response(0.3, date=4),
    "simulate_aggregates": lambda x: x.simulate_aggregates(2000, 500),
    "compute_pe_steady_state": lambda x: x.compute_pe_steady_state(),
    "calibrate": lambda x: x.calibrate(2.0, fit_spread=False),
}
OF_STEADY_STATES: dict[str, Callable[[Any], Any]] = {
    "calc_mean": lambda x: x.calc_mean("cNrm"),
    "calc_moment": lambda x: x.calc_moment("cNrm", 2),
    "calc_variance": lambda x: x.calc_variance("cLvl"),
    "calc_log_std": lambda x: x.calc_log_std("cLvl"),
    "calc_income_covariance": lambda x: x.calc_income_covariance(),
    "calc_welfare": lambda x: x.calc_welfare(),
    "calc_newborn_value": lambda x: x.calc_newborn_value(),
    "calc_consumption_equivalent": lambda x: x.calc_consumption_equivalent(x),
    "calc_lorenz_shares": lambda x: x.calc_lorenz_shares(_RANKS),
    "calc_top_shares": lambda x: x.calc_top_shares(0.01),
    "calc_gini": lambda x: x.calc_gini("cLvl"),
    "calc_quantiles": lambda x: x.calc_quantiles(_RANKS),
    "calc_quantile_profile": lambda x: x.calc_quantile_profile(0.5),
    "calc_mpc": lambda x: x.calc_mpc(),
    "calc_mpc_table": lambda x: x.calc_mpc_table(),
    "calc_mpc_by": lambda x: x.calc_mpc_by("aLvl"),
    "calc_profile": lambda x: x.calc_profile(),
    "select": lambda x: x.select(age=range(10, 20)),
}
OF_MARKETS: dict[str, Callable[[Any], Any]] = {
    "calc_transition": lambda x: x.calc_transition({"TFP": 0.01 * _FADING[:40]}, T=100),
    "calc_transition, linear": lambda x: x.calc_transition(
        {"TFP": 0.01 * _FADING[:40]}, T=100, linear=True
    ),
    "make_household_block": lambda x: x.make_household_block(T=100),
    "solve_indirect": lambda x: x.solve_indirect(x.equilibrium.R - 1.0),
}


_LIMITS = {
    ("portfolio", False, "calc_jacobian"): 20,
    ("preference shocks", False, "calc_jacobian"): 20,
    ("basic", True, "calc_quantile_profile"): 10,
    ("basic", True, "calc_mpc_by"): 10,
    ("basic", True, "calc_transfer_response"): 10,
    ("basic", True, "calc_path"): 10,
    ("basic", True, "calc_transfer_response, announced"): 50,
}


class _NoSuchMethod(Exception):
    pass


class Timing(NamedTuple):
    kind: str
    size: str
    method: str
    seconds: float
    unit: float  # the time of solving

    @property
    def multiple(self) -> float:
        return self.seconds / self.unit

    def to_row(self, limit: float | None = None) -> Row:
        label, detail = "; ".join(self[:3]), f"{show(self.seconds)} against {show(self.unit)}"
        detail = f"stopped at {detail}" if self.seconds >= _LONGEST else detail
        return Row(label, self.multiple, "times the time", detail, limit, at_most=True)


def _solve(model: Any) -> Any:
    solved = model.solve() if isinstance(model, pin.AiyagariMarket) else None
    if solved is None and not isinstance(model, pin.PINLaborIntMargConsumerType):
        model.solve(compiled=True)
    return solved or model.calc_steady_state()


def prepare(kind: str, is_life: bool, method: str, of_market: bool, seed: int = SEED) -> Job:
    """The method, of a fresh object. Only ``solve`` is not given a solved one."""
    model = TYPES[kind](**draw_household(seed, is_life))
    if of_market:
        agents = model if isinstance(model, pin.PINPopulation) else [model]
        model = pin.AiyagariMarket(agents, DeprRte=0.08, progress=False)
    if method == "solve":
        return partial(_solve, model)
    table = OF_MARKETS if of_market else OF_AGENTS
    if method in table and not hasattr(model, method.partition(",")[0]):
        raise _NoSuchMethod
    solved = _solve(model)
    return (
        partial(table[method], model)
        if method in table
        else partial(OF_STEADY_STATES[method], solved)
    )


@contextmanager
def _stopping_late() -> Iterator[None]:
    """As by Ctrl-C, which the package lets through, and which stops its threads too."""
    start, before = time.perf_counter(), signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, _LONGEST)
    try:
        yield
    except KeyboardInterrupt:
        if time.perf_counter() - start < _LONGEST:
            raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0.0)
        signal.signal(signal.SIGALRM, before)


def _time(make_job: Callable[[], Job]) -> float | None:
    """``None`` if the type has no such method, or refuses it. A run that compiles is left out."""
    times: list[float] = []
    while not times or (len(times) < 3 and min(times) < _QUICK):
        try:
            job, start = make_job(), time.perf_counter()
            with install_recorder("numba:compile") as compiled, _stopping_late():
                job()
        except (pin.HarkPinError, _NoSuchMethod):
            return None
        times += [] if compiled.buffer else [time.perf_counter() - start]
    return min(times)


def time_type(kind: str, is_life: bool, of_market: bool, seed: int = SEED) -> Iterator[Timing]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unit = _time(partial(prepare, kind, is_life, "solve", of_market, seed))
        methods = OF_MARKETS if of_market else OF_AGENTS | OF_STEADY_STATES
        for method in methods if unit and unit < _LONGEST else ():
            if seconds := _time(partial(prepare, kind, is_life, method, of_market, seed)):
                name = f"{kind}, in a market" if of_market else kind
                yield Timing(name, "large" if is_life else "small", method, seconds, unit)


def run_chosen() -> Iterator[Row]:
    for (kind, is_life, method), limit in _LIMITS.items():
        unit, seconds = (
            _time(partial(prepare, kind, is_life, x, False)) for x in ("solve", method)
        )
        timing = Timing(kind, "large" if is_life else "small", method, seconds, unit)
        yield timing.to_row(limit)


def run() -> Iterator[Row]:
    cases = tqdm(list(product(TYPES, (False, True), (False, True))), leave=False)
    found = sorted((x for case in cases for x in time_type(*case)), key=lambda x: -x.multiple)
    middle, quick = found[len(found) // 2].multiple, sum(x.multiple <= 10.0 for x in found)
    detail = f"{quick} of {len(found)} take at most 10 times"
    yield Row("The median of all", middle, "times the time", detail)
    stopped = [x for x in found[_LISTED:] if x.seconds >= _LONGEST]
    yield from (x.to_row() for x in found[:_LISTED] + stopped)
