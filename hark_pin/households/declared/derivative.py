"""The derivative of a declared model's steps, which the model need not give.

Choices that meet first-order conditions depend on the future only through what is expected at the
point that is chosen. So raising an expectation ``z`` everywhere by a small share shows each
outcome's slope in it, and the lottery ``W`` of that outcome's landing says which knots count::

    d outcome = slope * (W dz)
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.households.declared.calls import Stage
from hark_pin.households.declared.declaration import Choices
from hark_pin.kernels.declared import divide_changes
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
        self.resting, self.space, count = resting, space, len(later) // len(space.knots)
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
        scales = [self.get(name, self.resting.weigh_atoms(degree)) for name, degree in pairs]
        together = scales[0][:, None] if len(scales) == 1 else np.stack(scales, axis=1)
        with np.errstate(all="ignore"):
            divisors = expectation.restore(amounts) * expectation.powers[:, None]
            divisors[move.discount == 0.0] = np.inf
            rows = amounts / divisors.reshape(amounts.shape)
        return self.lottery.weigh_each(move.mix, together, np.where(np.isfinite(rows), rows, 0.0))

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
