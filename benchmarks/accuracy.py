"""The error of default settings over random households, and whether they state it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.harness import Row
from benchmarks.households import Draw, draw_very_patient, iterate_households
from hark_pin import (
    AccuracyWarning,
    ConvergenceError,
    HarkPinError,
    PINIndShockConsumerType,
    UnsupportedModelError,
)
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.jacobian import _spread_over_heads, calc_jacobians
from hark_pin.hark_io.copies.shifting import Shifter
from hark_pin.hark_io.stationary import solve_model
from tests.helpers import riskless
from tests.helpers.plain_solver import plain_assets

# The grid's constants were chosen on seeds below this one.
FIRST_SEED = 10_000
_HOUSEHOLDS, _CHECKED = 1050, 20
_DYNAMIC, _VERY_PATIENT, _RISKLESS, _T = 300, 30, 30, 40
# A Jacobian with no entry above this is zero but for rounding, and has no relative error.
_ZERO = 1e-5


@dataclass(frozen=True)
class Outcome:
    """Errors are relative to assets, or to 5% of a period's income if that is more."""

    assets: float
    size: float
    error: float
    stated: float
    warned: bool


def measure_household(draw: Draw) -> Outcome:
    agent = draw.make_agent()
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        steady = agent.calc_steady_state()
    warned = any(issubclass(x.category, AccuracyWarning) for x in given)
    # Six times the points is a grid that the refinement never saw.
    points = steady._members[0].count
    fine = draw.make_agent(aGridCount=max(min(6 * points, 4800), 3 * points // 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        fine.solve(compiled=True)
        truth = fine.calc_steady_state().A
    size = max(abs(truth), 0.05)
    return Outcome(steady.A, size, abs(steady.A - truth) / size, steady.A_error / size, warned)


def run() -> Iterator[Row]:
    draws = list(islice(iterate_households(FIRST_SEED), _HOUSEHOLDS))
    outcomes = Parallel(-1)(delayed(measure_household)(draw) for draw in draws)
    errors = np.array([x.error for x in outcomes])
    middle, high, worst = np.quantile(errors, [0.5, 0.95, 1.0])
    detail = (
        f"of {errors.size:,}; median {middle:.5%}, 95th percentile {high:.4%}, worst {worst:.4%}"
    )
    yield Row("Mean assets within 0.01%", 100 * np.mean(errors < 1e-4), "%", detail, 98)
    silent = sum(x.error > 1e-3 and not x.warned for x in outcomes)
    detail = f"{sum(x.warned for x in outcomes)} warned"
    yield Row("Over 0.1% with no warning", silent, "households", detail, 0, at_most=True)
    covered = 100 * np.mean([x.stated >= x.error for x in outcomes])
    detail = f"median A_error {np.median([x.stated for x in outcomes]):.4%}"
    yield Row("A_error at least the error", covered, "%", detail, 95)
    annual = [pair for pair in zip(draws, outcomes) if pair[0].period == "annual"][:_CHECKED]
    plain = Parallel(-1)(delayed(plain_assets)(draw.make_agent(), 6000, 1e7) for draw, _ in annual)
    gaps = [abs(x.assets - theirs) / x.size for (_, x), theirs in zip(annual, plain)]
    families = len({draw.family for draw, _ in annual})
    detail = f"{len(gaps)} annual households of {families} families; median {np.median(gaps):.4%}"
    yield Row("Largest gap to the tests' plain solver", 100 * max(gaps), "%", detail)


@dataclass(frozen=True)
class JacobianOutcome:
    """Of one output and shock. Errors are absolute, and ``size`` is the largest entry."""

    family: str
    seed: int
    shock: str
    size: float
    error: float
    stated: float
    warned: bool


def list_shocks(agent: Any) -> list[Any]:
    """Every parameter that has a Jacobian; with Markov states, one of each form by state."""
    names, shocks = Shifter(agent).list_names(), []
    for shock in [*names, *[("MrkvArray", 0, 1), ("wage", 0)] * ("MrkvArray" in names)]:
        try:
            calc_reference(agent, [shock], 50, 2)
        except HarkPinError:
            continue
        shocks.append(shock)
    return shocks


def calc_reference(agent: Any, shocks: list[Any], points: int, horizon: int = _T) -> Any:
    """On a given number of points, with no refinement; on fewer if that system is too large."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        try:
            member = SolvedType(1.0, solve_model(agent), points)
            changes = list(map(Shifter(agent).perturb, shocks))
            found = calc_jacobians(member, changes, horizon)
        except ConvergenceError:
            if points < 10_000:
                raise
            return calc_reference(agent, shocks, int(0.7 * points), horizon)
    for jacobians, change in zip(found, changes):
        _spread_over_heads(jacobians, member, change, [member], ())
    return found / member.population.aggregates.income


def make_wide(make_agent: Any) -> Any:
    """Its grid reaches 10,000 times as far as the default's first one."""
    wide = make_agent(aGridMax=1e4 * solve_model(make_agent()).grid.top, aGridCount=200)
    wide.solve(compiled=True)
    return wide


def calc_unless_refused(agent: Any, shocks: list[Any]) -> dict[Any, Any]:
    """A parameter at the edge of its range may have no finite derivative, and is left out.

    A Jacobian that is refused for its error is ``None``.
    """
    try:
        return dict(agent._calc_jacobians(shocks, _T, 1.0)[1])
    except (UnsupportedModelError, ConvergenceError) as refusal:
        if len(shocks) == 1:
            return {shocks[0]: None} if isinstance(refusal, ConvergenceError) else {}
        parts = [calc_unless_refused(agent, [x]) for x in shocks]
        return {shock: found for part in parts for shock, found in part.items()}


def measure_jacobians(draw: Draw) -> tuple[list[JacobianOutcome], int]:
    """The outcomes, and for how many shocks the Jacobians were refused for their error."""
    agent, wide = draw.make_agent(), make_wide(draw.make_agent)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        asked = calc_unless_refused(agent, list_shocks(wide))
    found = {shock: x for shock, x in asked.items() if x is not None}
    refused = len(asked) - len(found)
    messages = " ".join(str(x.message) for x in given)
    # A wider grid, with two or three times the points, is one that the refinement never saw.
    least = 1200 if agent.T_cycle > 1 else 4800
    counts = {x: max(2 * y.points, min(3 * y.points, 2 * least), least) for x, y in found.items()}
    outcomes = []
    for count in set(counts.values()):
        shocks = [shock for shock in found if counts[shock] == count]
        try:
            references = calc_reference(wide, shocks, count)
        except ConvergenceError:
            return [], refused  # Nothing to compare with. The summary counts the households.
        for shock, truths in zip(shocks, references):
            warned = f"of {shock} may" in messages or f"At {shock} =" in messages
            for ours, stated, truth in zip(found[shock].value, found[shock].error, truths):
                figures = np.abs(truth).max(), np.abs(ours - truth).max(), stated
                outcomes.append(
                    JacobianOutcome(draw.family, draw.seed, str(shock), *figures, warned)
                )
    return outcomes, refused


def measure_riskless(seed: int) -> tuple[float, float]:
    """The largest gap to the closed form, at default settings and on the reference's grid."""
    ranges = (1.02, 2.0), (0.8, 6.0), (1.06, 1.1), (0.97, 0.99), (0.995, 1.003)
    parameters = riskless.describe_riskless(*np.random.default_rng(seed).uniform(*zip(*ranges)))

    def make_agent(**changes: Any) -> Any:
        return PINIndShockConsumerType(**parameters | changes)

    shocks = list(riskless.SHOCKS)
    exact = np.array([riskless.calc_riskless_jacobians(parameters, x, _T) for x in shocks])
    ours = np.array([make_agent().calc_jacobian(shock, _T) for shock in shocks])
    sizes = np.abs(exact).max(axis=(2, 3), keepdims=True)
    reference = calc_reference(make_wide(make_agent), shocks, 4800)
    return np.abs((ours - exact) / sizes).max(), np.abs((reference - exact) / sizes).max()


def run_jacobians() -> Iterator[Row]:
    draws = list(islice(iterate_households(FIRST_SEED), _DYNAMIC))
    draws += [draw_very_patient(FIRST_SEED + n) for n in range(_VERY_PATIENT)]
    by_household = Parallel(-1)(delayed(measure_jacobians)(draw) for draw in draws)
    yield from summarise_jacobians([x for outcomes, _ in by_household for x in outcomes])
    refused = [count for _, count in by_household if count]
    yield Row("Refused for their error", sum(refused), "shocks", f"of {len(refused)} households")
    gaps = 100 * np.max([measure_riskless(FIRST_SEED + n) for n in range(_RISKLESS)], axis=0)
    detail = f"{_RISKLESS} households with no risk; on the reference's grid, {gaps[1]:.2g}%"
    yield Row("Largest gap to the closed form", gaps[0], "%", detail, 0.1, at_most=True)


def summarise_jacobians(everything: list[JacobianOutcome]) -> Iterator[Row]:
    outcomes, zeros = ([x for x in everything if (x.size > _ZERO) == y] for y in (True, False))
    errors = np.array([x.error / x.size for x in outcomes])
    families = np.array([x.family for x in outcomes])
    shares = {name: np.mean(errors[families == name] < 1e-3) for name in np.unique(families)}
    worst = min(shares, key=shares.__getitem__)
    detail = (
        f"of {errors.size:,}, for {len({x.seed for x in outcomes})} households; median "
        f"{np.median(errors):.4%}; {shares[worst]:.1%} in the worst family, {worst}"
    )
    yield Row("Jacobians within 0.1%", 100 * np.mean(errors < 1e-3), "%", detail, 98)
    silent = errors[[not x.warned for x in outcomes]]
    detail = f"{errors.size - silent.size} warned; the worst of the rest is {silent.max():.2%}"
    yield Row("Over 1% with no warning", (silent > 0.01).sum(), "Jacobians", detail, 0, True)
    covered = np.mean([x.stated >= x.error for x in outcomes])
    matters = np.mean([x.stated >= x.error or x.error < 1e-4 * x.size for x in outcomes])
    detail = f"{matters:.1%} if errors under 0.01% are let pass"
    yield Row("Stated error at least the error", 100 * covered, "%", detail)
    detail = f"of {len(zeros):,} with no entry above {_ZERO:g}, left out above"
    yield Row("Largest error of a zero Jacobian", max(x.error for x in zeros), "per unit", detail)
