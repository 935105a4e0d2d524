"""The two recursions that bound a consumption function.

Each fills ``out[period, state]`` from the last period to the first, and overwrites ``later``, which
is what follows the last. It goes round again until nothing changes, at most ``rounds`` times.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel


@kernel
def iterate_floor(
    later: Array,
    returns: Array,
    growth: Array,
    income: Array,
    prob: Array,
    mix: Array,
    limit: Array,
    rounds: int,
    out: Array,
) -> None:
    """The lowest assets from which tomorrow's cash surely reaches tomorrow's floor.

    The first of ``returns`` that puts no floor above zero applies, or else the last.
    """
    (cycle, sources, states), atoms = mix.shape, prob.shape[2]
    needed, first = np.empty(states), np.empty(states)
    for _ in range(rounds):
        for state in range(states):
            first[state] = later[state]
        for period in range(len(out) - 1, -1, -1):
            move = period % cycle
            for rate in range(len(returns)):
                for to in range(states):
                    needed[to] = -np.inf
                    for atom in range(atoms):
                        if prob[move, to, atom] > 0.0:
                            gap = (later[to] - income[move, to, atom]) * growth[move, to, atom]
                            needed[to] = max(needed[to], gap / returns[rate, move, to, atom])
                in_debt = True
                for source in range(sources):
                    floor = limit[move]
                    for to in range(states):
                        if mix[move, source, to] != 0.0:
                            floor = max(floor, needed[to])
                    out[period, source], in_debt = floor, in_debt and floor <= 0.0
                if in_debt:
                    break
            settled = True
            for state in range(sources):
                later[state] = out[period, state]
                settled = settled and later[state] == first[state]
        if settled:
            break


@kernel
def iterate_slope(later: Array, patience: Array, crra: float, rounds: int, out: Array) -> None:
    """Step back by ``1 / k = 1 + (patience @ k_next ** -crra) ** (1 / crra)``."""
    states = later.size
    scaled, first = np.empty(states), np.empty(states)
    for _ in range(rounds):
        for state in range(states):
            first[state] = later[state]
        for period in range(len(out) - 1, -1, -1):
            smallest, change = 1.0, 0.0
            for to in range(states):
                smallest = min(smallest, later[to])
            for to in range(states):
                scaled[to] = (smallest / later[to]) ** crra
            for source in range(states):
                total = 0.0
                for to in range(states):
                    total += patience[period % len(patience), source, to] * scaled[to]
                slope = max(smallest / (smallest + total ** (1.0 / crra)), 1e-300)
                out[period, source] = later[source] = slope
                change = max(change, abs(slope / first[source] - 1.0))
        if change < 1e-14:
            break
