"""Evaluate the cubics between a policy's knots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.household.model import Policy
from hark_pin.kernels import cubics

# Straight lines between this many samples of the cubics are off by about a millionth.
_SAMPLES = 1200
# A long life has fewer, since errors add up less in it and memory adds up more.
_MANY_PERIODS = 100


def fit_cubics(cash: Array, assets: Array, values: Array) -> Array:
    """The polynomial on each segment, as ``[..., segment, power]``; the last is beyond the top."""
    count = cash.shape[-1]
    out = np.empty((*cash.shape, 4))
    rows = (np.ascontiguousarray(x).reshape(-1, count) for x in (cash, assets, values))
    cubics.fit_rows(*rows, out.reshape(-1, count, 4))
    return out


def make_basis(knots: Array, assets: Array) -> tuple[Array, Array]:
    """Each segment's four knots, and their weights as ``[segment, power, node]``."""
    first, basis = np.empty(knots.size, dtype=np.int32), np.empty((knots.size, 4, 4))
    cubics.fill_basis(knots, assets, first, basis)
    return first[:, None] + np.arange(4), basis


def find_segments(knots: Array, points: Array) -> tuple[Array, Array]:
    """The segment of each point, and its distance into it. Points below the first are lifted."""
    points = np.maximum(points, knots[0])
    segment = np.searchsorted(knots, points, side="right") - 1
    return segment, points - knots[segment]


def evaluate_cubics(terms: Array, distance: Array) -> Array:
    """Polynomials ``[..., power]`` at a distance into their segments."""
    high = terms[..., 2] + distance * terms[..., 3]
    return terms[..., 0] + distance * (terms[..., 1] + distance * high)


def differentiate_cubics(terms: Array, distance: Array) -> Array:
    return terms[..., 1] + distance * (2.0 * terms[..., 2] + 3.0 * distance * terms[..., 3])


def interpolate(cash: Array, assets: Array, values: Array, points: Array) -> Array:
    """Values at the knots of one period and state, at other levels of cash."""
    segment, distance = find_segments(cash, points)
    return evaluate_cubics(fit_cubics(cash, assets, values)[segment], distance)


def straighten(policy: Policy, samples: int | None = None) -> Policy:
    """The policy on so many knots that straight lines between them serve as well as cubics."""
    samples = samples or (_SAMPLES if len(policy.cons) < _MANY_PERIODS else _SAMPLES // 2)
    pieces = max(-(-samples // policy.cons.shape[-1]), 1)
    widths = np.diff(policy.cash)[..., None]
    terms = fit_cubics(policy.cash, policy.assets, policy.assets)[..., :-1, None, :]
    share = np.arange(pieces) / pieces
    distance = widths * share
    # A chord misses a curve always on one side. This shift centres it, except at a kink.
    shift = (terms[..., 2] + 3.0 * terms[..., 3] * distance) * (widths / pieces) ** 2 / 6.0
    saved = evaluate_cubics(terms, distance) - shift
    flat = np.diff(policy.assets) == 0.0
    saved[..., 1:, 0] += shift[..., 1:, 0] * flat[..., :-1]
    saved = np.clip(saved, policy.assets[..., :1, None], None)
    saved[..., 1:, 0] = np.where(flat[..., :-1], policy.assets[..., 1:-1], saved[..., 1:, 0])

    def join(inner: Array, whole: Array) -> Array:
        return np.concatenate([inner.reshape(*whole.shape[:-1], -1), whole[..., -1:]], axis=-1)

    cash = join(policy.cash[..., :-1, None] + distance, policy.cash)
    assets = join(saved, policy.assets)
    exposure = policy.exposure[..., :-1, None] + np.diff(policy.exposure)[..., None] * share
    return replace(
        policy, assets=assets, cons=cash - assets, exposure=join(exposure, policy.exposure)
    )
