"""A panel of walkers on a chain of nodes, each with a position and a weight.

Every random number is a hash of the walker's stream and the date, so a result does not depend on
how the blocks of walkers are shared among threads.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel

# Columns of ``walkers``, ``outcomes`` and ``knots``.
POSITION, EXPOSED, WEIGHT, INPUT = range(4)
FIXED, VARYING, SHIFT, REWEIGHT = range(4)
KNOT, LEVEL, SLOPE, EXPOSURE, EXPOSURE_SLOPE = range(5)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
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
def build_aliases(chances: Array) -> Array:
    """Walker's alias tables, one for each row: a 32-bit threshold above the alias."""
    rows, size = chances.shape
    table = np.empty((rows, size), dtype=np.uint64)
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
    return table


@kernel
def _find_bucket(distance: float, unit: float) -> int:
    bits = np.float64(distance + unit).view(np.int64)
    return (bits >> _BUCKET_SHIFT) - (np.float64(unit).view(np.int64) >> _BUCKET_SHIFT)


@kernel
def build_lookup(knots: Array, unit: float) -> Array:
    """For each node and bucket, a segment at or just below every value in the bucket."""
    nodes, count = knots.shape[:2]
    buckets = 0
    for node in range(nodes):
        reach = knots[node, -1, KNOT] - knots[node, 0, KNOT]
        buckets = max(buckets, _find_bucket(reach, unit) + 2)
    lookup = np.empty((nodes, buckets), dtype=np.uint32)
    for node in range(nodes):
        filled = 0
        for segment in range(count - 1):
            reach = knots[node, segment + 1, KNOT] - knots[node, 0, KNOT]
            end = buckets if segment == count - 2 else _find_bucket(reach, unit) + 1
            for bucket in range(filled, end):
                lookup[node, bucket] = segment
            filled = max(filled, end)
    return lookup


@kernel
def _pick_by_alias(aliases: Array, node: int, bits: np.uint64) -> np.uint64:
    slot = ((bits >> _HALF) * np.uint64(aliases.shape[1])) >> _HALF
    entry = aliases[node, slot]
    return slot if (bits & _LOW_HALF) < (entry >> _HALF) else entry & _LOW_HALF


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
            turn = np.int64(((shared >> _HALF) * np.uint64(strata)) >> _HALF)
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
    weighted positions and inputs. ``controls[block]`` adds up the expected next weight and
    weighted input, whose coefficients are in ``drift``. ``strata > 0`` selects balanced picks.
    """
    leave, entrance = np.uint64(aliases.shape[1] - 1), aliases.shape[0] - 1
    last_bucket, last_segment = lookup.shape[1] - 1, np.uint64(knots.shape[1] - 2)
    one, exposed = np.uint64(1), knots.shape[2] > EXPOSURE
    for block in range(bounds.size - 1):
        start, stop = bounds[block], bounds[block + 1]
        state, where, stream = walkers[start:stop], nodes[start:stop], streams[start:stop]
        picks = np.empty(stop - start, dtype=np.uint64)
        next_weights = next_inputs = 0.0
        for date in range(sums.shape[1]):
            tick = np.uint64(clock + date) * _GOLDEN
            if strata > 0:
                ranks = order[start:stop]
                _pick_balanced(state, where, stream, ranks, tick, cumulative, exits, strata, picks)
            else:
                for i in range(picks.size):
                    picks[i] = _pick_by_alias(aliases, where[i], _scramble(stream[i] + tick))
            for i in range(picks.size):
                node, pick = where[i], picks[i]
                if pick == leave:
                    bits = _scramble(_scramble(stream[i] + tick) + _GOLDEN)
                    node, pick = np.uint32(entrance), _pick_by_alias(aliases, entrance, bits)
                    bits = _scramble(bits + _GOLDEN)
                    k = _search(entry_positions[2], bits, 0, 1)
                    state[i, POSITION], state[i, EXPOSED] = (
                        entry_positions[0, k],
                        entry_positions[1, k],
                    )
                    state[i, WEIGHT] = entry_weights[
                        0, _search(entry_weights[1], _scramble(bits + _GOLDEN), 0, 1)
                    ]
                value = (
                    outcomes[node, pick, FIXED] * state[i, POSITION] + outcomes[node, pick, SHIFT]
                )
                if exposed:
                    value += outcomes[node, pick, VARYING] * state[i, EXPOSED]
                state[i, INPUT] = value
                state[i, WEIGHT] *= outcomes[node, pick, REWEIGHT]
                where[i] = targets[node, pick]
            weights = positions = inputs = 0.0
            for i in range(picks.size):
                node, value, weight = where[i], state[i, INPUT], state[i, WEIGHT]
                bucket = min(
                    _find_bucket(max(value - knots[node, 0, KNOT], 0.0), unit), last_bucket
                )
                segment = np.uint64(lookup[node, np.uint64(bucket)])
                segment += np.uint64(
                    (knots[node, segment + one, KNOT] <= value) & (segment < last_segment)
                )
                while knots[node, segment + one, KNOT] <= value and segment < last_segment:
                    segment += one
                beyond = value - knots[node, segment, KNOT]
                position = knots[node, segment, LEVEL] + knots[node, segment, SLOPE] * beyond
                state[i, POSITION] = position
                expected = drift[node, 0] * position + drift[node, 1]
                if exposed:
                    share = (
                        knots[node, segment, EXPOSURE]
                        + knots[node, segment, EXPOSURE_SLOPE] * beyond
                    )
                    state[i, EXPOSED] = share * position
                    expected += drift[node, 2] * share * position
                weights += weight
                positions += weight * position
                inputs += weight * value
                next_inputs += weight * expected + drift[node, 3]
                next_weights += weight * drift[node, 4] + drift[node, 5]
            sums[block, date, 0], sums[block, date, 1], sums[block, date, 2] = (
                weights,
                positions,
                inputs,
            )
        controls[block, 0], controls[block, 1] = next_weights, next_inputs
