"""Fill in a costly sequence from some of its terms, wherever it is smooth."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hark_pin._types import Array

# Terms up to the last of these are all evaluated. Those at the step of two show any cycle.
_EARLY, _SPACING = np.append(np.arange(8), np.arange(8, 25, 2)), 1.7
_ROUGH = 3.0  # times the tolerance
_NEIGHBOURS = 6


def fill_sequence(evaluate: Callable[[Array], Array], count: int, tolerance: float) -> Array:
    """``evaluate`` gives ``[..., term]`` at some positions.

    A stretch is halved until its neighbours predict its middle, to a share of the largest value. A
    cycle could hide between later samples, so if early terms are rough, none is left out.
    """
    sparse = _EARLY[-1] * _SPACING ** np.arange(math.log(count + 1, _SPACING))
    known = np.unique(np.append(_EARLY, sparse).astype(int).clip(max=count - 1))
    values, doubtful = evaluate(known), np.ones(known.size - 1, dtype=bool)
    allowed = tolerance * np.abs(values).max()
    while (stretches := np.flatnonzero(doubtful & (np.diff(known) > 1))).size:
        middles = (known[stretches] + known[stretches + 1]) // 2
        found = evaluate(middles)
        misses = np.abs(found - _interpolate(known, values, middles))
        gaps = misses.reshape(-1, middles.size).max(axis=0)
        if (gaps[middles < _EARLY[-1]] > _ROUGH * allowed).any():
            allowed = 0.0
        doubtful = np.zeros(known.size - 1, dtype=bool)
        doubtful[stretches] = gaps >= allowed
        doubtful = np.insert(doubtful, stretches, doubtful[stretches])
        known = np.insert(known, stretches + 1, middles)
        values = np.insert(values, stretches + 1, found, axis=-1)
    return values if known.size == count else _interpolate(known, values, np.arange(count))


def _interpolate(known: Array, values: Array, wanted: Array) -> Array:
    """By the polynomial, in the log of the position, through the known terms around each."""
    size = min(_NEIGHBOURS, known.size)
    first = np.clip(known.searchsorted(wanted) - size // 2, 0, known.size - size)
    near = first + np.arange(size)[:, None]
    nodes, places = np.log1p(known)[near], np.log1p(wanted)
    is_own = np.eye(size, dtype=bool)[..., None]
    factors = np.where(is_own, 1.0, (places - nodes) / (nodes[:, None] - nodes + is_own))
    weights = np.zeros((known.size, wanted.size))
    weights[near, np.arange(wanted.size)] = factors.prod(axis=1)
    return values @ weights
