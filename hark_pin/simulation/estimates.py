"""Means and standard errors from independent batches."""

from __future__ import annotations

import math

import numpy as np

from hark_pin._types import Array

FEWEST_FOR_CONTROLS = 30


def estimate_means(
    values: Array, sizes: Array, controls: Array | None = None, weights: Array | None = None
) -> tuple[Array, Array]:
    """Estimate the mean of each column of ``values[batch]``, with its standard error.

    ``controls`` have mean zero and are regressed out. With ``weights``, the estimate is the ratio
    to their mean. Errors are those of the jackknife, which is robust to a few large batches.
    """
    design = np.ones((len(values), 1))
    if controls is not None and len(values) >= FEWEST_FOR_CONTROLS:
        spreads = controls.std(axis=0)
        # A control that never varies is only rounding error.
        useful = spreads > 1e-10 * np.abs(values).mean()
        design = np.column_stack([design, controls[:, useful] / spreads[useful]])
    root = np.sqrt(sizes / sizes.mean())[:, None]
    solver = np.linalg.pinv(design * root, rcond=1e-9) * root.T
    scale = 1.0 if weights is None else solver[0] @ weights
    means = solver[0] @ values / scale
    if len(values) < 2:
        return means, np.full(means.shape, math.inf)
    errors = values if weights is None else values - np.outer(weights, means)
    residuals = errors - design @ (solver @ errors)
    leverage = np.einsum("bk,kb->b", design, solver)
    influence = (solver[0] / np.maximum(1.0 - leverage, 1e-6))[:, None] * residuals / scale
    return means, np.sqrt((influence**2).sum(axis=0) * (1.0 - 1.0 / len(values)))
