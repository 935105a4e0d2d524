"""A panel of walkers on a chain of nodes, with the tables that spare each of them a search.

Every random number is a hash of the walker's stream and the date, so a result does not depend on
how the blocks of walkers are shared among threads.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import helper, kernel, lean_kernel

_HALF, _MANTISSA = np.uint64(32), 52
# Rows of ``walkers`` and ``trace``, and columns of ``outcomes``, ``gridpoints`` and ``drift``.
POSITION, EXPOSED, WEIGHT, INPUT = map(np.uint64, range(4))
AGE, OUTCOME = range(2)
FIXED, VARYING, SHIFT, REWEIGHT = map(np.uint64, range(4))
GRIDPOINT, LEVEL, SLOPE, EXPOSURE, EXPOSURE_SLOPE = map(np.uint64, range(5))
OF_POSITION, OF_WEIGHT, OF_EXPOSED, ADDED, GROWTH, BORN, WORTH = range(7)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE, _FOUR = np.uint64(1), np.uint64(4)
_LOW_HALF = np.uint64(0xFFFFFFFF)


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
def fill_lookup(gridpoints: Array, unit: float, bits: int, lookup: Array) -> None:
    """For each node and bucket, a segment at or just below every value in the bucket.

    Segments are counted through all the nodes. The last bucket goes on for ever.
    """
    (nodes, buckets), count = lookup.shape, gridpoints.shape[1]
    for node in range(nodes):
        filled = 0
        for segment in range(count - 1):
            reach = gridpoints[node, min(segment + 1, count - 2)] - gridpoints[node, 0]
            end = buckets if segment == count - 2 else find_bucket(reach, unit, bits) + 1
            for bucket in range(filled, min(end, buckets)):
                lookup[node, bucket] = node * count + segment
            filled = max(filled, end)


@helper
def _scramble(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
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


@helper
def _pick_slot(bits: Any, choices: Any) -> Any:
    return ((bits >> _HALF) * choices) >> _HALF


@helper
def _resolve(bits: Any, slot: Any, entry: Any) -> Any:
    """The slot or its alias. Masks choose, since a branch here is mispredicted half the time."""
    keep = np.uint64(0) - np.uint64((bits & _LOW_HALF) < (entry >> _HALF))
    return (slot & keep) | (entry & _LOW_HALF & ~keep)


@helper
def _pick_freely(nodes: Array, streams: Array, tick: Any, aliases: Array, picks: Array) -> None:
    choices, alias = np.uint64(aliases.shape[1]), aliases.flat
    for i in range(nodes.size):  # On its own, the hash takes many walkers in one instruction.
        picks[i] = _scramble(streams[i] + tick)
    for i in range(nodes.size):
        slot = _pick_slot(picks[i], choices)
        picks[i] = _resolve(picks[i], slot, alias[np.uint64(nodes[i]) * choices + slot])


@helper
def _pick_balanced(
    positions: Array,
    weights: Array,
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
        size = positions[walker] * weights[walker]
        while place > 0 and positions[order[place - 1]] * weights[order[place - 1]] > size:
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


@helper
def _enter(bits: Any, aliases: Array, positions: Array, weights: Array) -> tuple[Any, ...]:
    """A newcomer's outcome, position, excess share and weight.

    The last row of ``positions`` and of ``weights`` is its distribution function.
    """
    bits = _scramble(bits + _GOLDEN)
    slot = _pick_slot(bits, np.uint64(aliases.shape[1]))
    pick, bits = _resolve(bits, slot, aliases[-1, slot]), _scramble(bits + _GOLDEN)
    drawn = _search(positions[2], bits, 0, 1)
    weight = weights[0, _search(weights[1], _scramble(bits + _GOLDEN), 0, 1)]
    return pick, positions[0, drawn], positions[1, drawn], weight


@helper
def _move(
    state: tuple[Array, ...], nodes: Array, picks: Array, outcomes: Array, targets: Array
) -> None:
    """Give each walker its input and its weight, and send it to its next node."""
    (position, exposed, weight, given), choices = state, np.uint64(targets.shape[1])
    outcome, target = outcomes.flat, targets.flat
    for i in range(nodes.size):
        entry = np.uint64(nodes[i]) * choices + picks[i]
        at = entry * _FOUR
        value = outcome[at + FIXED] * position[i] + outcome[at + SHIFT]
        value += outcome[at + VARYING] * exposed[i]
        given[i] = value if value < 1e300 else 1e300  # Infinity would run off the gridpoints.
        weight[i] *= outcome[at + REWEIGHT]
        nodes[i] = target[entry]


@helper
def _fill_buckets(
    given: Array, nodes: Array, gridpoints: Array, unit: float, bits: int, buckets: int, out: Array
) -> None:
    """Each walker's place in the flat lookup."""
    if len(gridpoints) == 1:  # With nothing to look up, this takes many walkers in one instruction.
        bottom = gridpoints[0, 0, GRIDPOINT]
        for i in range(nodes.size):
            out[i] = min(find_bucket(given[i] - bottom, unit, bits), buckets - 1)
        return
    for i in range(nodes.size):
        bucket = find_bucket(given[i] - gridpoints[nodes[i], 0, GRIDPOINT], unit, bits)
        out[i] = nodes[i] * buckets + min(bucket, buckets - 1)


@helper
def _choose(state: tuple[Array, ...], places: Array, gridpoints: Array, lookup: Array) -> None:
    """Map each walker's input to its new position."""
    (position, exposed, _, given), gridpoint, segments = state, gridpoints.flat, lookup.flat
    columns = np.uint64(gridpoints.shape[2])
    for i in range(given.size):
        value, at = given[i], np.uint64(segments[places[i]]) * columns
        # The first step is taken without a branch; each node's last gridpoint is infinite.
        at += columns * np.uint64(gridpoint[at + columns] <= value)
        while gridpoint[at + columns] <= value:
            at += columns
        beyond = value - gridpoint[at]
        position[i] = saved = gridpoint[at + LEVEL] + gridpoint[at + SLOPE] * beyond
        if columns > EXPOSURE:
            exposed[i] = saved * (
                gridpoint[at + EXPOSURE] + gridpoint[at + EXPOSURE_SLOPE] * beyond
            )


@helper
def _expect(drift: Array, node: Any, heads: int, sums: tuple[float, ...]) -> tuple[float, float]:
    """The two controls of some walkers at a node, from their sums of weight times `walkers`."""
    position, exposed, weight, given = sums
    of_input = drift[node, OF_POSITION] * position + drift[node, OF_EXPOSED] * exposed
    of_input += drift[node, OF_WEIGHT] * weight - drift[node, WORTH] * given
    of_weight = drift[node, GROWTH] * weight + drift[node, BORN] * heads
    return of_weight, of_input + drift[node, ADDED] * heads


@helper
def _add_up(
    state: tuple[Array, ...], nodes: Array, drift: Array, sums: Array, controls: Array
) -> None:
    position, exposed, weight, given = state
    positions = excess_shares = weights = inputs = of_weight = of_input = 0.0
    for i in range(nodes.size):
        weights += weight[i]
        positions += weight[i] * position[i]
        excess_shares += weight[i] * exposed[i]
        inputs += weight[i] * given[i]
    sums[0], sums[1], sums[2] = weights, positions, inputs
    if len(drift) == 2:  # One node, and the entrance.
        of_weight, of_input = _expect(
            drift, np.uint32(0), nodes.size, (positions, excess_shares, weights, inputs)
        )
    for i in range(0 if len(drift) == 2 else nodes.size):
        own = weight[i] * position[i], weight[i] * exposed[i], weight[i], weight[i] * given[i]
        one, other = _expect(drift, nodes[i], np.intp(1), own)
        of_weight, of_input = of_weight + one, of_input + other
    controls[0] += of_weight
    controls[1] += of_input


@lean_kernel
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
    gridpoints: Array,
    lookup: Array,
    unit: float,
    bits: int,
    sums: Array,
    controls: Array,
    room: Array,
    trace: Array,
) -> None:
    """Move the blocks ``bounds[b]:bounds[b + 1]`` on by ``sums.shape[1]`` dates.

    A walker picks an outcome at its node; the last outcome is an exit, after which it enters
    again through the last node. The outcome maps its position to an input, and the gridpoints of
    the target node map that to the new position. ``sums[block, date]`` receives the weights and the
    weighted positions and inputs. ``controls[block]`` gains two expected changes, in the weight
    and in a multiple of the weighted input, with coefficients ``drift``.
    ``strata > 0`` selects balanced picks. ``room`` holds a whole number for each walker of a block.
    Unless it is empty, ``trace`` keeps each walker's dates since it entered, and its last outcome.
    """
    leave, entrance = np.uint64(aliases.shape[1] - 1), len(aliases) - 1
    for block in range(bounds.size - 1):
        own = slice(bounds[block], bounds[block + 1])
        position, exposed = walkers[POSITION, own], walkers[EXPOSED, own]
        state = position, exposed, weight, given = (
            position,
            exposed,
            walkers[WEIGHT, own],
            walkers[INPUT, own],
        )
        where, stream, ranks, picks = nodes[own], streams[own], order[own], room[: position.size]
        for date in range(sums.shape[1]):
            tick = np.uint64(clock + date) * _GOLDEN
            if strata > 0:
                _pick_balanced(
                    position, weight, where, stream, ranks, tick, cumulative, exits, strata, picks
                )
            else:
                _pick_freely(where, stream, tick, aliases, picks)
            for i in range(where.size):
                if picks[i] == leave:
                    newcomer = _enter(
                        _scramble(stream[i] + tick), aliases, entry_positions, entry_weights
                    )
                    picks[i], position[i], exposed[i], weight[i] = newcomer
                    where[i] = entrance
            for i in range(where.size if trace.size else 0):
                walker = bounds[block] + i
                trace[AGE, walker] = 0 if where[i] == entrance else trace[AGE, walker] + 1
                trace[OUTCOME, walker] = np.int64(where[i]) * aliases.shape[1] + np.int64(picks[i])
            _move(state, where, picks, outcomes, targets)
            _fill_buckets(given, where, gridpoints, unit, bits, lookup.shape[1], picks)
            _choose(state, picks, gridpoints, lookup)
            _add_up(state, where, drift, sums[block, date], controls[block])
