"""A panel of walkers on a chain of nodes, each with a position and a weight.

Every random number is a hash of the walker's stream and the date, so a result does not depend on
how the blocks of walkers are shared among threads.
"""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel

# Columns of ``walkers``, ``outcomes`` and ``knots``.
POSITION, EXPOSED, WEIGHT, INPUT = map(np.uint64, range(4))
FIXED, VARYING, SHIFT, REWEIGHT = map(np.uint64, range(4))
KNOT, LEVEL, SLOPE, EXPOSURE, EXPOSURE_SLOPE = map(np.uint64, range(5))

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE, _FOUR, _HALF = np.uint64(1), np.uint64(4), np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_BUCKET_SHIFT = 45  # keeps seven bits of a float's mantissa: 128 buckets to each doubling


@kernel
def _scramble(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def _search(cumulative: Array, bits: np.uint64, stratum: int, strata: int) -> int:
    """Invert a distribution function at a uniform draw from one of some equal strata."""
    uniform = (stratum + np.float64(bits >> np.uint64(11)) * 2.0**-53) / strata
    low, high = 0, cumulative.size - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > uniform:
            high = middle
        else:
            low = middle + 1
    return low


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


@kernel
def _find_bucket(distance: float, unit: float) -> Any:
    bits = np.float64(distance + unit).view(np.int64)
    return (bits >> _BUCKET_SHIFT) - (np.float64(unit).view(np.int64) >> _BUCKET_SHIFT)


@kernel
def count_buckets(knots: Array, unit: float) -> int:
    buckets = 0
    for node in range(len(knots)):
        reach = knots[node, -2, KNOT] - knots[node, 0, KNOT]
        buckets = max(buckets, _find_bucket(reach, unit) + 2)
    return buckets


@kernel
def fill_lookup(knots: Array, unit: float, lookup: Array) -> None:
    """For each node and bucket, a segment at or just below every value in the bucket."""
    (nodes, buckets), count = lookup.shape, knots.shape[1]
    for node in range(nodes):
        filled = 0
        for segment in range(count - 1):
            reach = knots[node, min(segment + 1, count - 2), KNOT] - knots[node, 0, KNOT]
            end = buckets if segment == count - 2 else _find_bucket(reach, unit) + 1
            for bucket in range(filled, end):
                lookup[node, bucket] = segment
            filled = max(filled, end)


@kernel
def _pick_slot(bits: Any, choices: Any) -> Any:
    return ((bits >> _HALF) * choices) >> _HALF


@kernel
def _resolve(bits: Any, slot: Any, entry: Any) -> Any:
    """The slot or its alias. Masks choose, since a branch here is mispredicted half the time."""
    keep = np.uint64(0) - np.uint64((bits & _LOW_HALF) < (entry >> _HALF))
    return (slot & keep) | (entry & _LOW_HALF & ~keep)


@kernel
def _enter(walker: Array, bits: Any, positions: Array, weights: Array) -> None:
    """Draw a position and a weight; the last row of each table is its distribution function."""
    bits = _scramble(bits + _GOLDEN)
    drawn = _search(positions[2], bits, 0, 1)
    walker[POSITION], walker[EXPOSED] = positions[0, drawn], positions[1, drawn]
    walker[WEIGHT] = weights[0, _search(weights[1], _scramble(bits + _GOLDEN), 0, 1)]


@kernel
def _pick_balanced(
    walkers: Array,
    nodes: Array,
    streams: Array,
    order: Array,
    tick: np.uint64,
    cumulative: Array,
    exits: Array,
    strata: int,
    picks: Array,
) -> None:
    """Rank walkers by weighted position; space exits evenly, and strata within small groups."""
    for rank in range(1, order.size):  # Ranks move little, so an insertion sort is quick.
        walker, place = order[rank], rank
        size = walkers[walker, POSITION] * walkers[walker, WEIGHT]
        while (
            place > 0
            and walkers[order[place - 1], POSITION] * walkers[order[place - 1], WEIGHT] > size
        ):
            order[place] = order[place - 1]
            place -= 1
        order[place] = walker
    shared = _scramble(~streams[0] + tick)
    due, turn = np.float64(shared >> np.uint64(11)) * 2.0**-53, 0
    for rank in range(order.size):
        walker = order[rank]
        if rank % strata == 0:
            shared = _scramble(shared + _GOLDEN)
            turn = int(((shared >> _HALF) * np.uint64(strata)) >> _HALF)
        due += exits[nodes[walker]]
        if due >= 1.0:
            due -= 1.0
            picks[walker] = cumulative.shape[1]
        else:
            bits = _scramble(streams[walker] + tick)
            picks[walker] = _search(cumulative[nodes[walker]], bits, (rank + turn) % strata, strata)


@kernel
def advance(
    walkers: Array,
    nodes: Array,
    streams: Array,
    order: Array,
    bounds: Array,
    clock: int,
    aliases: Array,
    cumulative: Array,
    exits: Array,
    strata: int,
    outcomes: Array,
    targets: Array,
    entry_positions: Array,
    entry_weights: Array,
    drift: Array,
    knots: Array,
    lookup: Array,
    unit: float,
    sums: Array,
    controls: Array,
) -> None:
    """Move the blocks ``bounds[b]:bounds[b + 1]`` on by ``sums.shape[1]`` dates.

    A walker picks an outcome at its node; the last outcome is an exit, after which it enters
    again through the last node. The outcome maps its position to an input, and the knots of the
    target node map that to the new position. ``sums[block, date]`` receives the weights and the
    weighted positions and inputs. ``controls[block]`` adds up two expected changes, in the weight
    and in a multiple of the weighted input, with coefficients ``drift``.
    ``strata > 0`` selects balanced picks.
    """
    # Flat tables and unsigned offsets make the inner loop half as long.
    choices, count, buckets = (
        np.uint64(aliases.shape[1]),
        np.uint64(knots.shape[1]),
        lookup.shape[1],
    )
    leave, entrance = choices - _ONE, np.uint64(aliases.shape[0] - 1)
    alias, outcome, target = aliases.ravel(), outcomes.ravel(), targets.ravel()
    knot, segments, expect = knots.ravel(), lookup.ravel(), drift.ravel()
    columns, exposed = np.uint64(knots.shape[2]), knots.shape[2] > EXPOSURE
    plain, picks = (
        knots.shape[0] == 1 and not exposed,
        np.empty(walkers.shape[0] * (strata > 0), dtype=np.uint64),
    )
    for block in range(bounds.size - 1):
        start, stop = bounds[block], bounds[block + 1]
        state, where, stream = walkers[start:stop], nodes[start:stop], streams[start:stop]
        flat = state.ravel()
        next_weights = next_inputs = 0.0
        for date in range(sums.shape[1]):
            tick = np.uint64(clock + date) * _GOLDEN
            if strata > 0:
                ranks = order[start:stop]
                _pick_balanced(state, where, stream, ranks, tick, cumulative, exits, strata, picks)
            for i in range(np.uint64(where.size)):
                row, me = np.uint64(where[i]) * choices, i * _FOUR
                bits = _scramble(stream[i] + tick)
                slot = _pick_slot(bits, choices)
                pick = picks[i] if strata > 0 else _resolve(bits, slot, alias[row + slot])
                if pick == leave:
                    bits, row = _scramble(bits + _GOLDEN), entrance * choices
                    slot = _pick_slot(bits, choices)
                    pick = _resolve(bits, slot, alias[row + slot])
                    _enter(state[i], bits, entry_positions, entry_weights)
                at = (row + pick) * _FOUR
                value = outcome[at + FIXED] * flat[me + POSITION] + outcome[at + SHIFT]
                if exposed:
                    value += outcome[at + VARYING] * flat[me + EXPOSED]
                flat[me + INPUT] = min(value, 1e300)  # Infinity would run off the knots.
                flat[me + WEIGHT] *= outcome[at + REWEIGHT]
                where[i] = target[row + pick]
            weights = positions = inputs = 0.0
            for i in range(np.uint64(where.size)):
                node, me = np.uint64(where[i]), i * _FOUR
                value, weight, first = flat[me + INPUT], flat[me + WEIGHT], node * count
                bucket = _find_bucket(max(value - knot[first * columns], 0.0), unit)
                segment = segments[node * np.uint64(buckets) + np.uint64(min(bucket, buckets - 1))]
                at = (first + segment) * columns
                # The first step is taken without a branch; the last knot is infinite.
                at += columns * np.uint64(knot[at + columns] <= value)
                while knot[at + columns] <= value:
                    at += columns
                beyond = value - knot[at]
                position = knot[at + LEVEL] + knot[at + SLOPE] * beyond
                flat[me + POSITION] = position
                weights += weight
                positions += weight * position
                inputs += weight * value
                if plain:
                    continue
                row = node * np.uint64(7)
                expected = expect[row] * position + expect[row + _ONE]
                expected -= expect[row + np.uint64(6)] * value
                if exposed:
                    held = position * (knot[at + EXPOSURE] + knot[at + EXPOSURE_SLOPE] * beyond)
                    flat[me + EXPOSED] = held
                    expected += expect[row + np.uint64(2)] * held
                next_inputs += weight * expected + expect[row + np.uint64(3)]
                next_weights += weight * expect[row + _FOUR] + expect[row + np.uint64(5)]
            if plain:  # With one node, the same follows from the sums.
                next_inputs += expect[0] * positions + expect[1] * weights - expect[6] * inputs
                next_inputs += expect[3] * where.size
                next_weights += expect[4] * weights + expect[5] * where.size
            sums[block, date, 0] = weights
            sums[block, date, 1] = positions
            sums[block, date, 2] = inputs
        controls[block, 0], controls[block, 1] = next_weights, next_inputs
