"""The tables that spare a simulated household a search: for its draw, and for its policy."""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import helper, kernel, lean_kernel

_HALF, _MANTISSA = np.uint64(32), 52


@kernel
def fill_aliases(chances: Array, table: Array) -> None:
    """Walker's alias tables, one for each row: a 32-bit threshold above the alias."""
    rows, size = chances.shape
    scaled = np.empty(size)
    small, large = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    for row in range(rows):
        smalls = larges = likeliest = 0
        for k in range(size):
            scaled[k] = chances[row, k] * size
            table[row, k] = np.uint64(k)
            if scaled[k] > scaled[likeliest]:
                likeliest = k
            if scaled[k] < 1.0:
                small[smalls] = k
                smalls += 1
            else:
                large[larges] = k
                larges += 1
        while smalls > 0:
            smalls -= 1
            short, donor = small[smalls], large[larges - 1] if larges > 0 else likeliest
            threshold = np.uint64(min(max(scaled[short], 0.0) * 2.0**32 + 0.5, 2.0**32 - 1.0))
            table[row, short] = (threshold << _HALF) | np.uint64(donor)
            if larges > 0:
                scaled[donor] -= 1.0 - scaled[short]
                if scaled[donor] < 1.0:
                    larges -= 1
                    small[smalls] = donor
                    smalls += 1


@helper
def find_bucket(distance: float, unit: float, bits: int) -> Any:
    """There are ``2**bits`` buckets to each doubling of the distance plus the unit."""
    dropped, shifted = _MANTISSA - bits, np.float64(max(distance, 0.0) + unit)
    return (shifted.view(np.int64) >> dropped) - (np.float64(unit).view(np.int64) >> dropped)


@lean_kernel
def fill_lookup(knots: Array, unit: float, bits: int, lookup: Array) -> None:
    """For each node and bucket, a segment at or just below every value in the bucket.

    Segments are counted through all the nodes. The last bucket goes on for ever.
    """
    (nodes, buckets), count = lookup.shape, knots.shape[1]
    for node in range(nodes):
        filled = 0
        for segment in range(count - 1):
            reach = knots[node, min(segment + 1, count - 2)] - knots[node, 0]
            end = buckets if segment == count - 2 else find_bucket(reach, unit, bits) + 1
            for bucket in range(filled, min(end, buckets)):
                lookup[node, bucket] = node * count + segment
            filled = max(filled, end)
