"""Fill in a costly sequence from some of its terms, wherever it is smooth."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hark_pin._types import Array

# All terms are evaluated up to the first of these, and every second one up to the other.
_FIRST, _EARLY, _SPACING = 8, 24, 1.7
_ROUGH = 3.0  # times the tolerance
_NEIGHBOURS = 6


def fill_sequence(evaluate: Callable[[Array], Array], count: int, tolerance: float) -> Array:
    """``evaluate`` gives ``[..., term]`` at some positions.

    A stretch is halved until its neighbours predict its middle, to a share of the largest value. A
    cycle could hide between later samples, so none is left out until the terms have become smooth.
    """
    sparse = _EARLY * _SPACING ** np.arange(math.log(count + 1, _SPACING))
    first = np.concatenate([np.arange(_FIRST), np.arange(_FIRST, _EARLY, 2), sparse])
    known = np.unique(first.astype(int).clip(max=count - 1))
    found, doubtful = evaluate(known), np.ones(known.size - 1, dtype=bool)
    shape, allowed = (*found.shape[:-1], count), tolerance * np.abs(found).max()
    # A row for each term, in the order in which they are evaluated.
    terms, values = known, found.reshape(-1, known.size).T
    start, end = _FIRST, _EARLY
    while True:
        # From the start to the end, every term is wanted.
        doubtful |= known[:-1] < end
        if not (stretches := np.flatnonzero(doubtful & (np.diff(known) > 1))).size:
            break
        middles = (known[stretches] + known[stretches + 1]) // 2
        found = np.ascontiguousarray(evaluate(middles).reshape(-1, middles.size).T)
        gaps = np.abs(found - _weigh_terms(terms, middles).T @ values).max(axis=1)
        if (gaps[(middles >= start) & (middles < end)] > _ROUGH * allowed).any():
            start, end = end, 2 * end
        doubtful = np.zeros(known.size - 1, dtype=bool)
        doubtful[stretches] = gaps >= allowed
        doubtful = np.insert(doubtful, stretches, doubtful[stretches])
        known = np.insert(known, stretches + 1, middles)
        terms, values = np.append(terms, middles), np.concatenate([values, found])
    return (values.T @ _weigh_terms(terms, np.arange(count))).reshape(shape)


def _weigh_terms(terms: Array, wanted: Array) -> Array:
    """``[term, wanted]``: by the polynomial, in the log of the position, through those around."""
    known = terms[order := terms.argsort()]
    size = min(_NEIGHBOURS, known.size)
    first = np.clip(known.searchsorted(wanted) - size // 2, 0, known.size - size)
    near = first + np.arange(size)[:, None]
    nodes, places = np.log1p(known)[near], np.log1p(wanted)
    is_own = np.eye(size, dtype=bool)[..., None]
    factors = np.where(is_own, 1.0, (places - nodes) / (nodes[:, None] - nodes + is_own))
    weights = np.zeros((known.size, wanted.size))
    weights[order[near], np.arange(wanted.size)] = factors.prod(axis=1)
    return weights
