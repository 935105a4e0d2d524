"""Models beyond HARK's standard budget."""

from __future__ import annotations

import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from HARK.ConsumptionSaving.ConsPrefShockModel import PrefShockConsumerType

from benchmarks.harness import Race, measure, show_number
from benchmarks.peers import run_simulation
from hark_pin import PINPrefShockConsumerType

_DURABLES = Path(__file__).parent.parent / "examples/methods/plot_durables.py"


def run_durables() -> Iterator[Race]:
    """Monte Carlo's time is scaled to our error, by the square of the ratio of errors.

    A jump makes one grid's error a matter of luck, so ours is the root mean square over ten sizes.
    """
    example = runpy.run_path(str(_DURABLES))

    def solve(points: int) -> np.ndarray:
        model = example["make_model"](points)
        model.tolerance = 0.05  # The error is measured here, so it need not warn.
        table = model.calc_steady_state().to_frame()["value"]
        return table[["a", "d"]].to_numpy()

    truth = np.mean([solve(points) for points in (481, 561)], axis=0)
    times, means = zip(*(measure(partial(solve, points), 3) for points in range(80, 100, 2)))
    errors = np.sqrt(np.mean((means - truth) ** 2, axis=0))
    peer, (_, noise) = measure(lambda: example["simulate"](10_000, 1000), 3, warm_up=False)
    for name, ours, theirs in zip(("Liquid assets", "The stock of durables"), errors, noise):
        needed = peer * (theirs / ours) ** 2
        yield Race(name, "a NumPy simulation", needed, np.mean(times), (show_number(ours),) * 2, 20)


def run_preference_shocks() -> Iterator[Race]:
    hark = PrefShockConsumerType(cycles=0, AgentCount=10_000, T_sim=1200)
    hark.track_vars = ["aLvl", "pLvl"]

    def find_error() -> float:
        return PINPrefShockConsumerType(cycles=0, progress=False).calc_steady_state().A_error

    def solve_and_simulate() -> None:
        hark.solve()
        run_simulation(hark)

    ours, error = measure(find_error, 3)
    peer = measure(solve_and_simulate, 1, warm_up=False)[0]
    wealth, income = (hark.history[name][400:].mean(axis=0) for name in hark.track_vars)
    theirs = wealth.mean() / income.mean()
    noise = (wealth - theirs * income).std() / income.mean() / wealth.size**0.5
    yield Race("HARK's defaults", "HARK", peer, ours, (show_number(error), show_number(noise)), 20)
