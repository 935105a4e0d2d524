"""Sample a policy so finely that straight lines can stand in for its cubics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.households.model import Policy
from hark_pin.numerics.cubics import evaluate_cubics, fit_cubics

# Straight lines between this many samples of the cubics are off by about a millionth.
_SAMPLES = 1200

# A long life has fewer, since errors add up less in it and memory adds up more.
_MANY_PERIODS = 100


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
