"""Move histograms along a path on which their own mean sets the next step's coefficients."""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import find_segment, spread_moments
from hark_pin.kernels.jit import kernel
from hark_pin.kernels.lanes import add_lanes
from hark_pin.kernels.lottery import push

RATIO, REGIME, SHARE = range(3)  # the columns of `groups` in `follow`


@kernel
def weigh_nodes(nodes: Array, x: float, weights: Array) -> None:
    """The weights of polynomial interpolation, with ``x`` held inside the nodes' range."""
    x = min(max(x, nodes[0]), nodes[-1])
    for k in range(nodes.size):
        weights[k] = 1.0
        for other in range(nodes.size):
            if other != k:
                weights[k] *= (x - nodes[other]) / (nodes[k] - nodes[other])


@kernel
def _arrive(
    points: Array,
    mass: Array,
    base: float,
    divisor: Array,
    shift: Array,
    scale: float,
    factor: Array,
    gridpoints: Array,
    moments: Array,
) -> None:
    """Move ``mass`` to ``base * points / divisor + scale * shift``, and sum it by segment.

    ``moments[segment]`` gains the mass times each power of its distance into the segment, which
    is all that the segment's lottery depends on.
    """
    for atom in range(factor.size):
        if factor[atom] == 0.0:
            continue
        slope, added, segment = base / divisor[atom], scale * shift[atom], np.uintp(0)
        for i in range(points.size):
            value = max(slope * points[i] + added, gridpoints[0])
            segment = find_segment(gridpoints, value, segment)
            t = value - gridpoints[segment]
            add_lanes(
                moments, segment * np.uintp(4), factor[atom] * mass[i], (1.0, t, t * t, t * t * t)
            )


@kernel
def _renew(points: Array, mass: Array, groups: Array, newest: int, chance: float) -> None:
    """Move a share of every group, and all of the oldest, into the newest and into true units."""
    types, _, states, count = mass.shape
    one, moved, moments = np.ones(1), np.empty(1), np.empty((count, 4))
    for k in range(types):
        for state in range(states):
            moments.fill(0.0)
            for group in range(len(groups)):
                moved[0], held = 1.0 if group == newest else chance, mass[k, group, state]
                _arrive(
                    points[k],
                    held,
                    1.0 / groups[group, RATIO],
                    one,
                    one,
                    0.0,
                    moved,
                    points[k],
                    moments,
                )
                for i in range(count):
                    held[i] *= 1.0 - chance
            mass[k, newest, state].fill(0.0)
            spread_moments(points[k], points[k], moments, mass[k, newest, state])
    rest = 0.0
    for group in range(len(groups)):
        groups[group, SHARE] *= 0.0 if group == newest else 1.0 - chance
        rest += groups[group, SHARE]
    groups[newest, SHARE] = 1.0 - rest


def summarise(
    capital: Any, transitory: Any, ratio: float, kept: float, output: Any, share: float
) -> Any:
    """The capital that would give ``ratio`` times these resources with no transitory shock.

    Resources are ``kept * capital + output * capital**share * transitory**(1 - share)``.
    """
    made = output * capital**share
    extra = ratio * (kept * capital + made * transitory ** (1.0 - share)) - (kept * capital + made)
    return capital + extra / (kept + share * made / capital)


_summarise = kernel(summarise)


@kernel
def follow(
    history: tuple[Array, Array, Array],
    mean: float,
    terms: tuple[float, float, Array, Array],
    policy: tuple[Array, Array, Array],
    mass: Array,
    beliefs: tuple[int, float, Array, Array],
    spreading: tuple[Array, Array, Array, Array],
    moving: tuple[Array, Array, Array, Array],
    entering: tuple[Array, Array, Array, Array, Array],
    out: Array,
) -> None:
    """Advance ``mass[type, group, state, gridpoint]``; ``out[t]`` gets its mean point and gap.

    Each date applies a fixed lottery, then one whose return and wage follow from the last mean,
    and then lets new mass enter. The gridpoints are ``points`` plus ``gaps[type, node, z]``,
    read at the log of `summarise`. ``regimes[0]`` is the regime before the first date.

    A group last saw the aggregate state at one date. It chooses, and is held, in units of the
    productivity that it believes in; ``groups`` gives the true one over that.
    """
    (regimes, growth, transitory), (nodes, points, gaps) = history, policy
    (exponent, kept, outputs, wages), (clock, update, expected, groups) = terms, beliefs
    index, weight, markovs, factor = spreading
    premium, divisor, shift, chance = moving
    new_points, new_mass, new_divisor, new_shift, new_chance = entering
    types, _, states, count = mass.shape
    gridpoints, gap, spread = np.empty(count), np.empty(count), np.empty((1, states, count))
    moments = np.empty((count, 4))
    weights, born = np.empty(nodes.size), np.empty(new_chance.shape[-1])
    for date in range(out.shape[0]):
        if not mean > 0.0:
            return
        before, z, newest = regimes[date], regimes[date + 1], (clock + date) % len(groups)
        capital, shock = mean / growth[date], transitory[date]
        gross = kept + exponent * outputs[z] * (capital / shock) ** (exponent - 1.0)
        pay = wages[z] * (capital / shock) ** exponent * shock
        if len(groups) > 1:
            _renew(points, mass, groups, newest, update)
        mean = mean_gap = 0.0
        for group in range(len(groups)):
            if group == newest:
                believed, ratio, seen = growth[date], 1.0, z
            else:
                seen = np.intp(groups[group, REGIME])
                believed = expected[seen]
                ratio = groups[group, RATIO] * growth[date] / believed
            groups[group, RATIO], groups[group, REGIME] = ratio, seen
            weigh_nodes(
                nodes,
                np.log(_summarise(capital, shock, ratio, kept, outputs[z], exponent)),
                weights,
            )
            for k in range(types):
                grid, one = points[k], slice(k, k + 1)
                spread.fill(0.0)
                push(
                    index[k],
                    weight[k],
                    markovs[k, before, z],
                    factor[one],
                    mass[k, group : group + 1],
                    spread,
                )
                for state in range(states):
                    gap.fill(0.0)
                    moments.fill(0.0)
                    for node in range(nodes.size):
                        for i in range(count):
                            gap[i] += weights[node] * gaps[k, node, seen, state, i]
                    for i in range(count):
                        gridpoints[i] = grid[i] + gap[i]
                    for atom in range(born.size):
                        born[atom] = groups[group, SHARE] * new_chance[k, state, atom]
                    old = (grid, spread[0, state], gross * premium[k] / believed, divisor[k, state])
                    _arrive(
                        *old, shift[k, z, state], pay * ratio, chance[k, state], gridpoints, moments
                    )
                    base = gross * premium[k] * ratio / growth[date]
                    new = (new_points[k], new_mass[k, z, state], base, new_divisor[k, state])
                    _arrive(*new, new_shift[k, z, state], pay * ratio, born, gridpoints, moments)
                    held = mass[k, group, state]
                    held.fill(0.0)
                    spread_moments(gridpoints, grid, moments, held)
                    for i in range(count):
                        mean += held[i] * grid[i] / ratio
                        mean_gap += held[i] * gap[i] / ratio
        out[date, 0], out[date, 1] = mean, mean_gap
