"""The distribution of a positive variable ``W``, from ``E[W**s]`` at complex ``s``.

On ``s = 1/2 + i w``::

    E[min(W, x)] = Re integral_0^inf E[W**s] x**(1 - s) / (s (1 - s)) dw / pi,

and the slope of that function of ``x`` is the share of households above ``x``.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from hark_pin._types import Array
from hark_pin.errors import _warn
from hark_pin.statistics.inequality import Histogram

STEP = 0.3  # between frequencies; it resolves levels within a factor exp(pi / STEP) of the mean
_BATCH, _MOST_NODES = 12, 480
LEVELS = 8192
# Bounds, relative to the mean, on what the frequencies left out can add to E[min(W, x)].
_TOLERANCE, _WORST_ACCEPTED = 4e-4, 2e-3


def make_nodes(count: int, step: float = STEP, skip: int = 0) -> Array:
    return 0.5 + 1j * step * (skip + np.arange(count) + 0.5)


def invert(
    transform: Callable[[Array], Array], masses: Array, means: Array, share: float, count: int
) -> list[Histogram]:
    """Call ``transform`` at rising frequencies until the rest cannot matter.

    It gives a row for each weighting of the households, whose values at zero and one are ``masses``
    and ``means``. These households are a ``share`` of all, and matter less if they are few. Each
    histogram has so many levels.
    """
    halves = transform(np.array([0.5 + 0.0j]))[:, 0].real
    spreads = list(map(fit_spread, halves, masses, means))
    # Groups with much the same spread get the same frequencies, and so can share distributions.
    step = STEP * math.sqrt(2.0) ** math.floor(2.0 * math.log2(max(1.0, 0.4 / spreads[0])))
    values = np.empty((masses.size, 0), dtype=complex)
    while values.shape[1] < _MOST_NODES:
        nodes = make_nodes(_BATCH * max(values.shape[1] // (3 * _BATCH), 1), step, values.shape[1])
        values = np.append(values, transform(nodes), axis=1)
        size = np.abs(values[0, -4:]).max() * math.sqrt(share / (masses[0] * means[0]))
        remainder = size / (math.pi * nodes[-1].imag)
        if remainder < _TOLERANCE:
            break
    if remainder > _WORST_ACCEPTED:
        _warn(
            f"Shares may be off by up to {remainder:.2%} of the total, because many households "
            "hold exactly the same amount. Use more shock points, or simulate a cross-section."
        )
    return [
        recover(*parts, step=step, count=count) for parts in zip(values, masses, means, spreads)
    ]


def recover(
    values: Array, mass: float, mean: float, spread: float, step: float = STEP, count: int = LEVELS
) -> Histogram:
    """A histogram on a fine grid of levels, from the transform at `make_nodes`."""
    nodes, unit = make_nodes(values.size, step), mean / mass
    # A lognormal with the same mass and mean cancels both poles, and with them most aliasing.
    lognormal = np.exp(0.5 * spread**2 * nodes * (nodes - 1.0))
    gap = (values / (mass * unit**nodes) - lognormal) / (nodes * (1.0 - nodes))
    logs = (np.arange(count) - count // 2) * 2.0 * math.pi / (step * count)
    waves = np.fft.fftshift(np.fft.fft(gap, count)) * np.exp(-0.5j * step * logs)
    levels = np.exp(logs)
    capped = ndtr(logs / spread - spread / 2.0) + levels * ndtr(-logs / spread - spread / 2.0)
    capped = np.minimum(capped + step / math.pi * np.sqrt(levels) * waves.real, 1.0)
    widths = np.diff(levels, prepend=0.0)
    above = isotonic_regression(
        np.diff(capped, prepend=0.0) / widths, weights=widths, increasing=False
    ).x
    # Each share above is an average over its cell, so it stands at the cell's middle.
    masses = -np.diff(np.clip(above, 0.0, 1.0), prepend=1.0, append=0.0)
    return unit * np.concatenate([[0.0], levels - widths / 2.0, levels[-1:]]), masses * mass


def fit_spread(half_moment: float, mass: float, mean: float) -> float:
    """The standard deviation of logs of the lognormal with these three moments."""
    return math.sqrt(max(8.0 * math.log(math.sqrt(mass * mean) / half_moment), 1e-8))
