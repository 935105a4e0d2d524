"""Sample a policy so finely that straight lines can stand in for its cubics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.households.model import Policy
from hark_pin.numerics.cubics import fit_cubics

# Straight lines between this many samples of the cubics are off by about a millionth.
_SAMPLES = 1200

# A long life has fewer, since errors add up less in it and memory adds up more.
_MANY_PERIODS = 100


def straighten(policy: Policy, samples: int | None = None) -> Policy:
    """The policy on so many knots that straight lines between them serve as well as cubics."""
    samples = samples or (_SAMPLES if len(policy.cons) < _MANY_PERIODS else _SAMPLES // 2)
    pieces = max(-(-samples // policy.cons.shape[-1]), 1)
    share, width = np.arange(pieces) / pieces, np.diff(policy.cash)
    terms = fit_cubics(policy.cash, policy.assets, policy.assets)[..., :-1, :]
    terms *= width[..., None] ** np.arange(4)
    # A chord misses a curve always on one side. This shift centres it, except at a kink.
    shift = np.array([0.0 * share, 0.0 * share, 1.0 + 0.0 * share, 3.0 * share]) / (6 * pieces**2)
    assets = _sample(terms, share ** np.arange(4)[:, None] - shift, policy.assets)
    np.maximum(assets, policy.assets[..., :1], out=assets)
    after_kink, knots = np.diff(policy.assets) == 0.0, assets[..., pieces::pieces]
    knots[after_kink] = policy.assets[..., 1:][after_kink]

    def sample_lines(values: Array) -> Array:
        terms = np.stack([values[..., :-1], np.diff(values)], axis=-1)
        return _sample(terms, share ** np.arange(2)[:, None], values)

    cash, exposure = sample_lines(policy.cash), np.zeros(assets.shape)
    if policy.exposure.any():
        exposure = sample_lines(policy.exposure)
    return replace(policy, assets=assets, cons=cash - assets, exposure=exposure)


def _sample(terms: Array, powers: Array, values: Array) -> Array:
    """Polynomials ``[..., segment, power]`` at points ``[power, piece]``, and the last value."""
    out = np.empty((*values.shape[:-1], terms.shape[-2] * powers.shape[1] + 1))
    np.matmul(terms, powers, out=out[..., :-1].reshape(*terms.shape[:-1], -1))
    out[..., -1] = values[..., -1]
    return out
