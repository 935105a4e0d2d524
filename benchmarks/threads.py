"""Fits of seven types, on two threads against one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numba

from benchmarks import jobs
from benchmarks.harness import Row, race, show
from hark_pin import PINPopulation
from hark_pin.calibrations import make_cstw_life_cycle


def _prepare_lives(make_agent: Callable[[], object], centre: float, ratio: float) -> jobs.Job:
    people = PINPopulation([make_agent()], progress=False).spread("DiscFac", centre, 0.01, 7)
    return partial(people.calibrate, ratio, fit_spread=True)


_FITS = {
    "A fit of seven small types with no last age, CST's": jobs.wealth,
    "The same, annual": partial(jobs.wealth, "annual"),
    "A fit of seven life cycles of 384 ages": partial(
        _prepare_lives, lambda: make_cstw_life_cycle(TypeCount=1).agents[1], 0.98, 10.26
    ),
    "A fit of seven life cycles of 65 ages": partial(_prepare_lives, jobs.make_life, 0.95, 3.0),
}


def _prepare_on(threads: int, prepare: Callable[[], jobs.Job]) -> jobs.Job:
    numba.set_num_threads(threads)
    return prepare()


def run() -> Iterator[Row]:
    usual = numba.get_num_threads()
    for name, prepare in _FITS.items() if usual > 1 else ():
        (two, shared), (one, alone) = race(
            *(partial(_prepare_on, n, prepare) for n in (2, 1)), rounds=4
        )
        gap = abs(shared.DiscFac - alone.DiscFac) + abs(shared.DiscFacSpread - alone.DiscFacSpread)
        numba.set_num_threads(usual)
        yield Row(name, one / two, "times faster", f"{show(two)}; the fits differ by {gap:g}", 1.5)
    if usual > 1:
        (two, _), (one, _) = race(
            *(partial(_prepare_on, n, jobs.monte_carlo) for n in (2, 1)), rounds=10
        )
        numba.set_num_threads(usual)
        yield Row("A simulation", one / two, "times faster", show(two))
