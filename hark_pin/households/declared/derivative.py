"""The steady state of a declared model: its accuracy, and the derivative of its steps.

The model need not give that derivative. Choices that meet first-order conditions depend on the
future only through what is expected at the point that is chosen. So raising an expectation ``z``
everywhere by a small share shows each outcome's slope in it, and the lottery ``W`` of that
outcome's landing says which gridpoints count::

    d outcome = slope * (W dz)
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.households.behaviour import Inspection, WeightedDistribution
from hark_pin.households.dates import Group
from hark_pin.households.declared.calls import MoveCall, Stage
from hark_pin.households.declared.declaration import Choices
from hark_pin.households.declared.steps import DeclaredPlan, DeclaredSteps
from hark_pin.households.demography import Demography
from hark_pin.households.limits import require_feasible
from hark_pin.households.model import Policy
from hark_pin.households.solver import Guess
from hark_pin.households.tables.choices import ChoiceBehaviour
from hark_pin.households.tables.steps import SHORTFALL
from hark_pin.kernels.declared import divide_changes
from hark_pin.numerics.cubics import evaluate_cubics, fit_cubics
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Branches, ProductLottery, Space

NUDGE = 1e-6
_MOST_MISSED = 2e-3  # of a change in expectations, by the derivative


class Slopes:
    """Of the outcomes of one move, in the ``later`` expectations of the period that it enters.

    ``choose`` turns those into that period's choices, and ``run`` those into the move's branches.
    """

    def __init__(
        self,
        resting: Branches,
        run: Callable[[Choices], Branches],
        choose: Callable[[Array], Choices],
        later: Array,
        space: Space,
    ) -> None:
        self.resting, self.space, count = resting, space, len(later) // len(space.gridpoints)
        self.lottery = ProductLottery(resting, space, capped=False, lenient=True)
        self.nudged, self.nudges = [], []
        for name in range(count):
            raised = later.copy()
            raised[name::count] *= 1.0 + NUDGE
            self.nudged.append(run(choose(raised)))
            self.nudges.append(self.lottery.interpolate(NUDGE * later[name::count]))

    def get(self, variable: str, factor: Array) -> Array:
        """Times a ``factor[route, atom]``, as ``[route, expectation, atom, point]``."""
        base = self.resting.outcomes[variable]
        shape = len(base), len(self.nudged), *self.nudges[0].shape[1:]
        out = np.zeros(shape)
        for name, (moved, nudge) in enumerate(
            zip(self.nudged, self.nudges) if base.shape == self.nudges[0].shape else ()
        ):
            divide_changes(base, moved.outcomes[variable], nudge, factor, name, out)
        return out

    def pull_back(self, stage: Stage, amounts: Array) -> Operator:
        """``dz = z / (degree * E) * E[growth**degree * d outcome]``, at the stage's ``z``."""
        expectation, move = stage.expectation, stage.steps.move
        pairs = zip(expectation.names, expectation.degrees.tolist())
        scales = [self.get(name, stage.steps.weigh_atoms(degree)) for name, degree in pairs]
        together = scales[0][:, None] if len(scales) == 1 else np.stack(scales, axis=1)
        with np.errstate(all="ignore"):
            divisors = expectation.restore(amounts) * expectation.powers[:, None]
            divisors[move.discount == 0.0] = np.inf
            rows = amounts / divisors.reshape(amounts.shape)
        return self.lottery.weigh_each(
            move.markov, together, np.where(np.isfinite(rows), rows, 0.0)
        )

    @cached_property
    def _landings(self) -> tuple[sparse.csr_array, list[sparse.csr_array]]:
        """``W``; and the change with each nudge in where the mass lands, turned."""
        resting, *moved = (
            ProductLottery(x, self.space, False).to_sparse() for x in (self.resting, *self.nudged)
        )
        return self.lottery.to_sparse(), [(x - resting).T.tocsr() for x in moved]

    def respond(
        self, factor: Array, leaving: Array, variables: Sequence[str | None]
    ) -> tuple[Array, sparse.csr_array]:
        """As `LinearSteps.respond`, for ``factor[route, atom]`` times ``leaving[route, point]``."""
        (landings, shifts), count = self._landings, len(self.nudged)
        states, size, mass = self.lottery.states, self.space.size, leaving[:, None]
        sums = np.zeros((len(variables), states, count, size))
        for variable, out in zip(variables, sums):
            if variable is not None:
                weighed = self.get(variable, factor).swapaxes(0, 1) * mass
                by_name = weighed.reshape(count, -1) @ landings
                out[:] = by_name.reshape(count, states, size).swapaxes(0, 1)
        parts = []
        for shift, nudge in zip(shifts, self.nudges):
            weights = (factor[..., None] * mass / np.where(nudge != 0.0, nudge, np.inf)).ravel()
            scaled = shift.data * weights[shift.indices], shift.indices, shift.indptr
            parts.append(sparse.csr_array(scaled, shift.shape) @ landings)
        by_state = np.arange(count * states * size).reshape(count, states, size).swapaxes(0, 1)
        moved = parts[0] if count == 1 else sparse.hstack(parts, format="csr")[:, by_state.ravel()]
        return sums.reshape(len(variables), -1), moved


def is_local(predicted: Array, found: Array, amounts: Array, mass: Array) -> bool:
    """Whether the derivative foresaw a change in expectations, where the households are."""
    with np.errstate(all="ignore"):
        missed = np.nan_to_num(np.abs((found - predicted) / amounts), posinf=0.0)
    by_point = missed.reshape(len(mass), -1, mass.shape[1]).max(axis=1)
    return bool(np.vdot(np.abs(mass), by_point) <= _MOST_MISSED * NUDGE * np.abs(mass).sum())


class DeclaredBehaviour(ChoiceBehaviour):
    """That of the plan of a `DeclaredProblem`."""

    def __init__(self, demography: Demography, problem: Any, plan: DeclaredPlan) -> None:
        super().__init__(
            demography, problem.make_steps(problem.household, plan.choices), plan.space
        )
        self.problem, self.plan = problem, plan

    def get_guess(self) -> Guess:
        shape = self.household.states, -1, *self.space.shape
        return Guess(self.space.gridpoints[0], self.plan.expected[0].reshape(shape))

    def get_outline(self) -> Policy:
        """The first expectation, as an amount. That of marginal utility is like consumption."""
        gridpoints, count = self.plan.space.gridpoints, len(self.problem.model.expected)
        amounts = np.abs(self.plan.expected[:, ::count, : gridpoints.shape[2]])
        assets = np.concatenate([gridpoints[..., :1], gridpoints], axis=-1)
        cons = np.concatenate([0.0 * amounts[..., :1], amounts], axis=-1)
        return Policy(assets, cons, np.zeros(cons.shape), self.problem.top_mpc)

    def may_be_negative(self) -> bool:
        return bool(self.space.others) or self.space.gridpoints.min() < 0.0

    def may_have_several_dists(self) -> bool:
        """Not if all can reach one state, and a stay there can take any wealth to the limit."""
        if self.household.periods > 1 or self.space.others or not self.household.is_connected:
            return True
        table, stays = self.get_branches(0), self.household.moves[0].markov.diagonal() > 0.0
        is_stay = stays[table.routes.to] & (table.routes.shared | np.equal(*table.routes[:2]))
        kept = np.where(table.prob[..., None] > 0.0, table.outcomes["aNrm"], np.inf).min(axis=1)
        falls = (kept < table.points["aNrm"])[:, 1:].all(axis=1)
        return not (falls & is_stay).any()

    def inspect(self, dist: WeightedDistribution, top_is_given: bool) -> Inspection:
        found, level = super().inspect(dist, top_is_given), self.demography.calc_level(1.0)
        lacking = level * sum(
            np.vdot(dist.movers[left], self.expect_variable(left, SHORTFALL))
            for left in range(self.household.moving_periods)
        )
        if not self.household.immortal:
            born, birth = self.get_branches(None), self.household.birth
            lack = born.average(born.outcomes[SHORTFALL], born.weigh_atoms(1.0), birth.move.markov)
            lacking += self.demography.calc_newborn_mass(1.0).real * lack[0] @ birth.asset_prob
        require_feasible(
            lacking, level * dist.mass.sum() * self.household.income_scale, found.wealth
        )
        gridpoints, mass = self.fold(level * dist.mass)
        at_top = float((mass * np.abs(gridpoints))[..., -2:].sum())
        missed = level * self._sum_euler_errors(dist.mass)
        return Inspection(found.wealth, max(at_top, found.at_top), top_is_given * at_top, missed)

    def _sum_euler_errors(self, mass: Array) -> float:
        """Relative errors in the first expectation, as an amount, midway between gridpoints."""
        household, plan, total = self.household, self.plan, 0.0
        count, stride = len(self.problem.model.expected), household.periods // 10 + 1
        for period in range(0, household.periods - (household.cycles > 0), stride):
            gridpoints = plan.space.gridpoints[period]
            later = plan.choices[household.get_next_period(period)]
            middles = plan.space.with_gridpoints((gridpoints[:, 1:] + gridpoints[:, :-1]) / 2.0)
            stage = self.problem.make_stage(period, middles, household, household)
            exact = stage.expect(later)[0][::count]
            lines = plan.expected[period, ::count].reshape(len(gridpoints), -1, gridpoints.shape[1])
            grid = np.broadcast_to(gridpoints[:, None], lines.shape)
            fitted = evaluate_cubics(
                fit_cubics(grid, grid, lines)[..., :-1, :], np.diff(grid) / 2.0
            )
            held = mass[period].reshape(lines.shape)
            with np.errstate(all="ignore"):
                errors = np.nan_to_num(exact.reshape(fitted.shape) / fitted - 1.0, posinf=0.0)
            total += stride * np.abs(errors * (held[..., 1:] + held[..., :-1]) / 2.0).sum()
        return total

    @cached_property
    def linear(self) -> _Derivative | None:
        """Unless choices depend on more than what is expected where they lead."""
        linear = _Derivative(self)
        if not self.problem.is_local:  # What holds on one grid holds on all.
            self.problem.is_local = self.household.moving_periods == 0 or linear.holds()
        return linear if self.problem.is_local else None


class _Derivative:
    """The `LinearSteps` of a declared model."""

    def __init__(self, behaviour: DeclaredBehaviour) -> None:
        self.behaviour = behaviour
        self.plan = behaviour.plan
        self.household = behaviour.problem.household
        self._slopes: dict[int | None, Slopes] = {}

    def _make_stage(self, period: int) -> Stage:
        at_rest = self.household, self.household
        return self.behaviour.problem.make_stage(period, self.plan.space[period], *at_rest)

    def _get_slopes(self, left: int | None) -> Slopes:
        if left not in self._slopes:
            resting = self.behaviour.get_branches(left)
            entered = self.household.get_next_period(left)
            steps, stage = cast(DeclaredSteps, self.behaviour.steps), self._make_stage(entered)
            call = MoveCall(self.household, left, resting.routes)

            def run(later: Choices) -> Branches:
                return steps.complete(left, call(steps.loop, later, resting.points))

            # Ages are taken in turn, so only the last is worth its memory.
            self._slopes = {x: y for x, y in self._slopes.items() if x is None or left is None}
            self._slopes[left] = Slopes(
                resting, run, stage.choose, self.plan.expected[entered], stage.space
            )
        return self._slopes[left]

    def get_expected(self, plan: DeclaredPlan) -> Array:
        return plan.expected

    def pull_back(self, period: int) -> Operator:
        return self._get_slopes(period).pull_back(
            self._make_stage(period), self.plan.expected[period]
        )

    def respond(self, group: Group, outputs: Sequence[str]) -> tuple[Array, sparse.csr_array]:
        slopes = self._get_slopes(group.period)
        factor = slopes.resting.weigh_atoms(1.0, self.behaviour.demography.trend)
        leaving = slopes.resting.routes.weigh(group.chances) @ group.leaving[0]
        return slopes.respond(factor, leaving, list(map(self.behaviour.get_variable, outputs)))

    def holds(self) -> bool:
        """Try it on a change that differs from point to point, and from state to state."""
        left = self.household.moving_periods // 2
        shape = (self.household.states, *self.plan.space.shape)
        stage, entered = self._make_stage(left), self.household.get_next_period(left)
        places = sum(x / size for x, size in zip(np.indices(shape), shape))
        pattern = np.cos(3.0 * places).reshape(shape[0], -1).repeat(len(stage.expectation.names), 0)
        change = NUDGE * pattern * (later := self.plan.expected[entered])
        moved = stage.expect(self._make_stage(entered).choose(later + change))[0]
        resting = stage.steps.expect(self.behaviour.get_branches(left), stage.expectation)
        near_poor = 1.0 / (1.0 + np.abs(stage.space.points["aNrm"]) / self.household.income_scale)
        return is_local(self.pull_back(left).pull(change), moved - resting, resting, near_poor)
