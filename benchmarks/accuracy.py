"""The error of default settings over random households, and whether they state it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from joblib import Parallel, delayed

from benchmarks.harness import Row
from benchmarks.households import Draw, iterate_households
from hark_pin import AccuracyWarning
from tests.plain_solver import plain_assets

# The grid's constants were chosen on seeds below this one.
FIRST_SEED = 10_000
_HOUSEHOLDS, _CHECKED = 1050, 20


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
        agent.solve(compiled=True)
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
