"""What happens between two periods, and the same for all periods at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, overload

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError

# The prices among a model's own parameters. Each is for a unit of the transitory shock.
PAY = ("wage", "Transfer")


class MoveArrays(NamedTuple):
    """What kernels read of a `Move`."""

    gross: Array
    excess: Array
    growth: Array
    income: Array
    prob: Array
    markov: Array
    discount: Array


class Holdings(NamedTuple):
    """What households carry out of a period, as ``[row, point]``: one row if all states agree."""

    assets: Array
    excess_share: Array


class Ratios(NamedTuple):
    """What a household's prices and amounts are multiplied by."""

    returns: Any = 1.0  # For `Parameters` it may differ by period.
    wage: Any = 1.0  # of transitory income
    pension: Any = None  # of the income of the retired, in place of the wage
    amounts: Any = 1.0  # of all but income: the limit, newborns' assets, and a model's own
    patience: float = 1.0  # of the discount factor


_get_arrays = attrgetter(*MoveArrays._fields)


@dataclass(frozen=True, eq=False)
class Move:
    """What happens between the end of one period and the choice in the next.

    A survivor in state ``j`` goes to state ``to`` with probability ``markov[j, to]`` and draws an
    atom with probability ``prob[to, atom]``. Permanent income is multiplied by ``growth``, and
    assets ``a`` become cash ``(gross + excess_share * excess) * a / growth + income``. The excess
    share is the risky share, or one for a debtor who pays a spread. At a wage of a model's own,
    ``income`` is that of a unit of labour.
    """

    survival: Array  # [from]
    discount: Array  # [from], survival included
    markov: Array  # [from, to]
    gross: Array  # [to]
    excess: Array  # [to, atom]
    growth: Array  # [to, atom]
    income: Array  # [to, atom]
    prob: Array  # [to, atom], zero where a state has fewer atoms than another
    employed: Array  # [to, atom]
    limit: Any = -np.inf  # the artificial floor on the assets carried into the move
    retired: Any = False
    # [to, atom]: a model's own parameters and shocks, by name, in the period that is entered.
    values: Array | None = None

    @cached_property
    def arrays(self) -> MoveArrays:
        return MoveArrays(*_get_arrays(self))

    @property
    def _parts(self) -> tuple[str, ...]:
        return _PARTS[:-1] if self.values is None else _PARTS

    @property
    def _by_atom(self) -> tuple[str, ...]:
        return _BY_ATOM[:-1] if self.values is None else _BY_ATOM

    def calc_cash(self, assets: Array, excess_share: Array, to: int) -> Array:
        """Cash on arrival in a state, as ``[atom, point]``."""
        returns = self.gross[to] + self.excess[to, :, None] * excess_share
        return returns * assets / self.growth[to, :, None] + self.income[to, :, None]

    def calc_landings(self, held: Holdings) -> Array:
        """The same for all states, as ``[row, to, atom, point]``."""
        assets, excess_share = (x[:, None, None] for x in held)
        returns = self.gross[:, None, None] + self.excess[..., None] * excess_share
        return returns * assets / self.growth[..., None] + self.income[..., None]

    @cached_property
    def stacked(self) -> Move:
        """As the `Cycle.stack` of a cycle that has only this move."""
        return self.map(lambda part: np.asarray(part)[None])

    def widen(self, atoms: int) -> Move:
        """With so many atoms. The new ones repeat the last, and cannot occur."""
        if atoms == (width := self.prob.shape[1]):
            return self
        repeated = np.minimum(np.arange(atoms), width - 1)
        parts = {name: getattr(self, name).take(repeated, axis=1) for name in self._by_atom}
        parts["prob"][:, width:] = 0.0
        return replace(self, **parts)

    def take_state(self, other: Move, state: int) -> Move:
        """This move, with another's income and return in a state, and its survival from there."""
        atoms, parts = max(self.prob.shape[1], other.prob.shape[1]), {}
        ours, theirs = self.widen(atoms), other.widen(atoms)
        for name in ("survival", "discount", "gross", *self._by_atom):
            parts[name] = getattr(ours, name).copy()
            parts[name][state : state + 1] = getattr(theirs, name)[state : state + 1]
        return replace(self, **parts)

    def at(self, ratios: Ratios, degrees: Mapping[str, float]) -> Move:
        """``degrees`` are those of the values that are amounts. Ratios may vary along a stack."""
        pay: Any = ratios.wage
        if ratios.pension is not None:
            pay = np.where(self.retired, ratios.pension, pay)
        returns, pay = _add_axes(ratios.returns, 1), _add_axes(pay, 2)
        if (values := self.values) is not None:
            values, prices = values.copy(), PAY if "wage" in list_fields(values) else ()
            for name in list_fields(values).intersection(prices):
                values[name] *= pay
            for name, degree in degrees.items():
                values[name] *= ratios.amounts**degree
            if prices and ratios.pension is not None:
                stop_working(values, self.retired)
        chances = self.survival, ratios.patience * self.discount, self.markov
        budget = returns * self.gross, self.excess, self.growth, pay * self.income
        limit = ratios.amounts * self.limit
        return Move(*chances, *budget, self.prob, self.employed, limit, self.retired, values)

    def mark_workers(self) -> Array:
        """The outcomes in which labour is paid, at a wage of the model's own."""
        assert self.values is not None
        return self.values["wage"] * self.values["TranShk"] > 0.0

    def calc_returns(self, excess_share: float) -> Array:
        return self.gross[..., None] + excess_share * self.excess

    def pay_returns(self, mass: Array, held: Holdings, chances: Array) -> float:
        """What a mass ``[..., from, point]`` of income holds after the move, with its return."""
        assets = mass * held.assets
        sums = assets.sum(axis=-1), (assets * held.excess_share).sum(axis=-1)
        return float(self.calc_brought(*sums, chances).sum())

    def calc_brought(self, assets: Array, exposed: Array, chances: Array) -> Array:
        """The same for each of a stack, from sums ``[..., from]`` of assets and of their risks."""
        rates = self.gross * self.prob.sum(axis=-1), (self.prob * self.excess).sum(axis=-1)
        safe, premium = (np.einsum("...ft,...t->...f", chances, x) for x in rates)
        return (assets * safe + exposed * premium).sum(axis=-1)

    def map(self, change: Callable[[Any], Any]) -> Move:
        return Move(*(change(getattr(self, name)) for name in self._parts))

    def select(self, periods: slice | int) -> Move:
        """Some of the periods of a stack, or one."""
        return self.map(itemgetter(periods))

    def label_employment(self, employed: Array) -> Array:
        """Zero for the employed, one for the unemployed and two for the retired."""
        return np.full(employed.shape, 2) if self.retired else np.where(employed, 0, 1)


_PARTS = tuple(field.name for field in fields(Move))
_BY_ATOM = ("excess", "growth", "income", "prob", "employed", "values")


def _add_axes(ratio: Any, count: int) -> Any:
    return ratio[(..., *[None] * count)] if isinstance(ratio, np.ndarray) else ratio


def list_fields(values: Array) -> set[str]:
    return set(values.dtype.names or ())


def stop_working(values: Array, retired: Any) -> Array:
    """The retired get as a pension what a unit of labour would pay. It edits ``values``."""
    if "Transfer" not in list_fields(values):
        raise UnsupportedModelError(
            "A pension is paid as the parameter Transfer, but this model has only a wage. Add "
            "Transfer to its parameters, and p.Transfer * shock.TranShk to its income."
        )
    pension = values["wage"] * np.asarray(retired)[..., None, None]
    values["Transfer"] += pension
    values["wage"] -= pension
    return values


class Cycle(Sequence[Move]):
    """The moves of a cycle.

    ``stack`` is one `Move` whose arrays have a first axis for the period, so that neither numpy nor
    a kernel needs Python's loop over a long life. Its atoms beyond ``widths[period]`` cannot occur.
    """

    def __init__(self, stack: Move, widths: list[int]) -> None:
        self.stack, self.widths = stack, widths
        self._each: list[Move | None] = [None] * len(widths)

    @classmethod
    def of(cls, moves: Iterable[Move]) -> Cycle:
        each = list(moves)
        widths = [move.prob.shape[1] for move in each]
        widest = max(widths)
        padded = [move.widen(widest) for move in each]
        parts = (np.array([getattr(x, name) for x in padded]) for name in each[0]._parts)
        new = cls(Move(*parts), widths)
        new._each[:] = each
        return new

    def map(self, change: Callable[[Move], Move]) -> Cycle:
        """With a change that takes the whole stack."""
        stack = change(self.stack)
        return self if stack is self.stack else Cycle(stack, self.widths)

    @cached_property
    def outcomes(self) -> int:
        return sum(self.widths) * self.stack.prob.shape[1]

    def __len__(self) -> int:
        return len(self.widths)

    def __iter__(self) -> Iterator[Move]:
        return map(self.__getitem__, range(len(self.widths)))

    @overload
    def __getitem__(self, period: int) -> Move: ...
    @overload
    def __getitem__(self, period: slice) -> list[Move]: ...
    def __getitem__(self, period: int | slice) -> Move | list[Move]:
        if isinstance(period, slice):
            return [self[x] for x in range(len(self))[period]]
        if (move := self._each[period]) is None:
            move = self._each[period] = self._take(period)
        return move

    def _take(self, period: int) -> Move:
        stack, width = self.stack, self.widths[period]
        by_state = (x[period] for x in (stack.survival, stack.discount, stack.markov, stack.gross))
        by_atom = [getattr(stack, name)[period] for name in stack._by_atom]
        if width < stack.prob.shape[2]:
            by_atom = [x[:, :width].copy() for x in by_atom]
        flags: tuple[Any, ...] = float(stack.limit[period]), bool(stack.retired[period])
        return Move(*by_state, *by_atom[:5], *flags, *by_atom[5:])
