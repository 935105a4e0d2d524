"""HARK's solutions can explode above their grid. Where they do, steps go on in straight lines."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hark_pin._types import Array

# Takes points and any extra cash, and gives each outcome as [atom, point].
Run = Callable[[Mapping[str, Array], float], dict[str, Array]]
_CHORD = 0.1  # the share of the solver's range that gives the slope


def explodes(run: Run, top: float, others: Mapping[str, float]) -> bool:
    """Whether anyone far above the top gets NaN, eats a negative amount, or saves less of more."""
    assets = top * np.geomspace(1.0, 1e12, 41)
    found = run(
        {name: np.full(assets.size, x) for name, x in others.items()} | {"aNrm": assets}, 0.0
    )
    with np.errstate(invalid="ignore"):
        rises = np.diff(found["aNrm"], axis=1) >= -1e-9 * assets[1:]
        return not (rises.all() and (found["cNrm"] >= 0.0).all())


def run_up_to(run: Run, top: float, points: Mapping[str, Array], extra: float) -> dict[str, Array]:
    """Above the top, normalised amounts follow their last chord, and the rest stay as they are."""
    assets = points.get("aNrm", np.zeros(1))  # Newborns have no points.
    inside = {**points, "aNrm": np.minimum(assets, top)} if points else points
    outcomes, lower = run(inside, min(extra, top)), (1.0 - _CHORD) * top

    def extend(where: Any, beyond: Any, high: dict[str, Array], low: dict[str, Array]) -> None:
        for name, values in outcomes.items():
            if name.endswith("Nrm") and (name == "aNrm" or name not in points):
                values[:, where] += beyond / (_CHORD * top) * (high[name] - low[name])

    if extra > top:
        extend(slice(None), extra - top, outcomes, run(inside, lower))
    if (above := assets > top).any():
        rich = {name: x[above] for name, x in inside.items()}
        # The slope leaves out extra cash, whose effect would otherwise grow with wealth.
        high = run(rich, 0.0) if extra else {name: x[:, above] for name, x in outcomes.items()}
        low = run(rich | {"aNrm": np.full(above.sum(), lower)}, 0.0)
        extend(above, assets[above] - top, high, low)
    return outcomes
