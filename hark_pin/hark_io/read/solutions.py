"""Read HARK's solution objects into a `Policy`."""

from __future__ import annotations

from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.interpolation import LinearInterp, LowerEnvelope

from hark_pin._types import Array
from hark_pin.errors import NotSolvedError, UnsupportedModelError
from hark_pin.hark_io.checks.family import can_compile, has_standard_preferences
from hark_pin.hark_io.protocol import Agent
from hark_pin.households.demography import Growth
from hark_pin.households.grid import Grid
from hark_pin.households.model import Household, Policy
from hark_pin.households.movement import Movement
from hark_pin.households.problem import ROUGH_COUNT, HouseholdProblem
from hark_pin.households.standard.limits import calc_top_mpcs
from hark_pin.households.standard.movement import BudgetMovement
from hark_pin.households.standard.solver import Continuation
from hark_pin.households.stepped import ZERO_SURVIVAL

# How far beside a kink the policy is read, in units of typical income.
_BESIDE = 1e-11
# A function whose knots are not known is sampled so many times between two of ours.
_SAMPLES_PER_CELL = 16


def get_functions(solution: ConsumerSolution) -> list[Any]:
    """A period's consumption function in each discrete state."""
    function = getattr(solution, "cFuncAdj", None) or getattr(solution, "cFunc", None)
    if function is None:
        raise UnsupportedModelError(
            f"A {type(solution).__name__} has no cFunc of normalised cash on hand to follow."
        )
    return list(function) if isinstance(function, list) else [function]


def get_floors(solution: ConsumerSolution, states: int) -> Array:
    floor = getattr(solution, "mNrmMin", None)
    return np.zeros(states) + (0.0 if floor is None else np.asarray(floor, dtype=float))


class SolutionReader(HouseholdProblem):
    """Reads any solver's solution onto a grid of ours."""

    adapts_grid = True
    rough_count = 4 * ROUGH_COUNT  # Its kinks need more knots than our own smooth policy.

    def __init__(self, agent: Agent, household: Household) -> None:
        solutions = agent.solution[: household.periods]
        self.household, self.name = household, type(agent).__name__
        self.functions = [get_functions(solution) for solution in solutions]
        self.shares = [_get_share_function(agent, solution) for solution in solutions]
        self.floors = np.array([get_floors(solution, household.states) for solution in solutions])
        self.top_mpc = read_top_mpcs(agent, household)
        self.solved_up_to = read_solved_range(agent)
        self.solves_euler = has_standard_preferences(agent)
        self.can_compile = can_compile(agent)

    def solve(self, grid: Grid, growth: Growth, guess: Movement | None = None) -> Movement:
        return BudgetMovement(growth, self.make_policy(grid))

    def make_policy(self, grid: Grid) -> Policy:
        """Find, for each knot of assets, the cash at which the solution saves that much."""
        household = self.household
        assets, exposure = grid.place(household, self.floors)
        # Of two knots with the same assets, the first is where a flat stretch of saving begins.
        repeats, beside = np.diff(assets) == 0.0, _BESIDE * household.income_scale
        targets = assets.copy()
        targets[..., :-1] -= repeats * beside
        targets[..., 1:] += repeats * beside
        offsets = grid.get_offsets()
        reach = np.append(offsets[1:], offsets[-1] * np.array([1.5, 3.0, 10.0, 100.0]))
        cash = np.empty(assets.shape)
        for period, functions in enumerate(self.functions):
            for state, function in enumerate(functions):
                with np.errstate(all="ignore"):
                    samples, saved = self._sample_saving(
                        function, self.floors[period, state] + reach
                    )
                cash[period, state] = np.interp(targets[period, state], saved, samples)
            if share := self.shares[period]:
                exposure[period, 0] = share(cash[period, 0].clip(min=self.floors[period, 0]))
        cons = np.maximum(cash - assets, 0.0)
        cons[..., 0] = 0.0
        cons[..., 1] *= cons[..., 1] > 1e3 * beside
        return Policy(assets, cons, exposure, self.top_mpc, self.solved_up_to, self.solves_euler)

    def _sample_saving(self, function: Any, samples: Array) -> tuple[Array, Array]:
        """Cash and the saving that it leads to, with the function's own knots among the samples."""
        floor = samples[0]
        if isinstance(function, LowerEnvelope) and _is_constraint(function.functions[-1], floor):
            # Without its constraint the function shows exactly where the constraint starts to bind.
            function = function.functions[0] if len(function.functions) == 2 else function
        knots = np.asarray(getattr(function, "x_list", ()), dtype=float)
        # HARK's Markov solver can put its first knot above the second, so that is checked.
        if type(function) is LinearInterp and knots[0] < knots[1]:
            beyond = samples[samples.searchsorted(knots[-1], "right") :]
            samples = np.concatenate((knots, beyond))
            cons = np.concatenate((function.y_list, function(beyond)))
        else:
            inner = np.linspace(samples[:-1], samples[1:], _SAMPLES_PER_CELL, endpoint=False)
            samples = np.union1d(knots[knots > floor], np.append(inner, samples[-1]))
            cons = function(samples)
        rising = np.maximum.accumulate(samples - cons)
        sane = (rising + cons - samples <= 1e-6 + 1e-13 * samples[-1]) & (cons >= 0.0)
        sane[1:] &= (np.diff(cons) >= -1e-9 * cons[1:]) | (rising[1:] <= floor + self.solved_up_to)
        if not sane.all():
            # HARK's extrapolation can explode far above its grid. Results warn if anyone is there.
            end = int(sane.argmin())
            if end < 2 or samples[end] < floor + self.solved_up_to:
                raise UnsupportedModelError(
                    f"The solution of this {self.name} gives NaN, or saves less out of "
                    f"more cash, at m = {samples[end]:.4g}. Check its solver. {ZERO_SURVIVAL}"
                )
            # It has strayed long before it explodes, so nothing above that grid is kept.
            end = min(end, max(int(rising[:end].searchsorted(floor + self.solved_up_to)) + 1, 2))
            samples, rising = samples[:end], rising[:end]
        # The last point moves far out, for those who would never save as much as the highest knot.
        rate = max((rising[-1] - rising[-2]) / (samples[-1] - samples[-2]), 1e-15)
        far = 1e3 * abs(samples[-1])
        samples[-1] += far / rate
        rising[-1] += far
        return samples, rising


def read_solved_range(agent: Agent) -> float:
    """How far above the borrowing limit the solver's grid of assets reached."""
    function, reach = get_functions(agent.solution[0])[0], 0.0
    if type(function) is LinearInterp:  # As the compiled solver leaves it.
        reach = function.x_list[-1] - function.y_list[-1] - function.x_list[0]
    return float(max(reach, np.max(getattr(agent, "aXtraGrid", np.inf))))


def read_top_mpcs(agent: Agent, household: Household) -> Array:
    """The very rich's MPC: from theory, or from the solution if the solver is the agent's own."""
    if has_standard_preferences(agent):
        return calc_top_mpcs(household)[: household.periods]
    require_solved(agent, household)
    solutions = agent.solution[: household.periods]
    return np.array(
        [_measure_top_slopes(x, household, read_solved_range(agent)) for x in solutions]
    )


def read_continuation(solution: ConsumerSolution, household: Household) -> Continuation:
    """A solution to start a finite horizon from, sampled finely."""
    reach = household.income_scale * np.append(0.0, np.geomspace(1e-4, 1e9, 6000))
    cash = get_floors(solution, household.states)[:, None] + reach
    cons = np.array([function(x) for function, x in zip(get_functions(solution), cash)])
    return Continuation(cash - cons, cons, _measure_top_slopes(solution, household))


def require_solved(agent: Agent, household: Household) -> None:
    solution = getattr(agent, "solution", None)
    if solution is None or len(solution) < household.periods:
        raise NotSolvedError(
            f"This {type(agent).__name__} has no solution for its {household.periods} period(s); "
            "call solve() or solve(compiled=True) first."
        )


def _measure_top_slopes(
    solution: ConsumerSolution, household: Household, solved_up_to: float = np.inf
) -> Array:
    """Each function's slope far out; or at the top of its solver's grid, if it explodes beyond."""
    cash = household.income_scale * np.geomspace(10.0, 1e9, 25)
    slopes = []
    for function in get_functions(solution):
        with np.errstate(all="ignore"):
            chords = np.diff(function(cash)) / np.diff(cash)
        sane = np.logical_and.accumulate((chords >= -1e-12) & (chords <= 1.0 + 1e-12))
        if sane.all() or np.isinf(solved_up_to):
            slopes.append(chords[sane][-1] if sane.any() else 0.0)
        else:
            ends = solved_up_to * np.array([0.9, 1.0])
            slopes.append((np.diff(function(ends)) / np.diff(ends)).item())
    return np.clip(slopes, 0.0, 1.0)


def _get_share_function(agent: Agent, solution: ConsumerSolution) -> Any:
    if hasattr(solution, "ShareFuncAdj"):
        return solution.ShareFuncAdj
    return solution.ShareFunc if getattr(agent, "RiskyShareFixed", 0.0) is None else None


def _is_constraint(function: Any, floor: float) -> bool:
    return (
        type(function) is LinearInterp
        and function.x_list.tolist() == [floor, floor + 1.0]
        and function.y_list.tolist() == [0.0, 1.0]
    )
