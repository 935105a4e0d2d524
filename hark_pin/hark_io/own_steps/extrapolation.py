"""HARK's solutions can explode above their grid. Where they do, steps go on in straight lines."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from hark_pin._types import Array

# Takes points, and gives each outcome as [atom, point].
Run = Callable[[Mapping[str, Array]], dict[str, Array]]
_CHORD = 0.1  # the share of the solver's range that gives the slope


def explodes(run: Run, top: float, others: Mapping[str, float]) -> bool:
    """Whether anyone far above the top gets NaN, eats a negative amount, or saves less of more."""
    assets = top * np.geomspace(1.0, 1e12, 41)
    found = run({name: np.full(assets.size, x) for name, x in others.items()} | {"aNrm": assets})
    with np.errstate(invalid="ignore"):
        rises = np.diff(found["aNrm"], axis=1) >= -1e-9 * assets[1:]
        return not (rises.all() and (found["cNrm"] >= 0.0).all())


def run_up_to(run: Run, top: float, points: Mapping[str, Array]) -> dict[str, Array]:
    """Above the top, normalised amounts follow their last chord, and the rest stay as they are."""
    assets = points["aNrm"]
    outcomes, above = run({**points, "aNrm": np.minimum(assets, top)}), assets > top
    if above.any():
        inside = {name: x[above] for name, x in points.items()}
        lower = run(inside | {"aNrm": np.full(above.sum(), (1.0 - _CHORD) * top)})
        chords = (assets[above] - top) / (_CHORD * top)
        for name, values in outcomes.items():
            if name.endswith("Nrm") and (name == "aNrm" or name not in points):
                values[:, above] += chords * (values[:, above] - lower[name])
    return outcomes
