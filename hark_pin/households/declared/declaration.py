"""A declared model's names and parameters, in the forms that its functions take."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import as_numbers
from hark_pin._types import Array
from hark_pin.errors import HarkPinError, InvalidInputError, UnsupportedModelError
from hark_pin.households.declared.interface import GIVEN, Degree, HouseholdModel
from hark_pin.households.model import Household, Model
from hark_pin.households.moves import PAY, Move
from hark_pin.households.utility import Utility
from hark_pin.numerics.product_grids import Branches

CHANCE = "_chance"  # among a move's values: that of each atom of the model's own shocks


class Choices(NamedTuple):
    """What `backward` returned for one period, as ``[name, state, *grids]``."""

    names: tuple[str, ...]
    arrays: Array

    def get(self, name: str) -> Array:
        return self.arrays[self.names.index(name)]


class CrossedMove(NamedTuple):
    """A move's outcomes as ``[to, atom]``, with those of income crossed with the model's own."""

    records: Array  # with a last axis for `Declaration.fields`
    prob: Array
    growth: Array
    income: Array  # the move's own
    employed: Array


_draws: WeakKeyDictionary[Household, dict[int | None, CrossedMove]] = WeakKeyDictionary()


class Declaration(Model):
    """The engine's view of a `HouseholdModel`, whose fields it has too."""

    needs_check = True  # The tests check the models that come with the package.

    def __init__(self, given: HouseholdModel) -> None:
        self.given, self.takes_wage = given, "wage" in given.parameters

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = value = getattr(self.given, name)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.given,)

    @cached_property
    def fields(self) -> tuple[str, ...]:
        """Those of a step's parameters and shocks."""
        return *GIVEN, *self.parameters, *self.shocks

    @cached_property
    def results(self) -> tuple[str, ...]:
        """What a step sets, and then the bank balance that it started from."""
        return *self.expected, "aNrm", "cNrm", *self.states, *self.outputs, "bNrm"

    @cached_property
    def record_types(self) -> list[np.dtype[Any]]:
        """Those of a step's state, its parameters and shocks, and what it sets."""
        kinds = (*self.states, "aNrm", "bNrm"), self.fields, self.results[:-1]
        return [np.dtype([(name, float) for name in names]) for names in kinds]

    @cached_property
    def degrees(self) -> dict[str, int]:
        """How each variable that users see grows with wealth."""
        names = (*self.results[len(self.expected) :], "mNrm", "yNrm", "MPC", *self.shocks)
        return {x: int(x.endswith("Nrm") and x not in ("yNrm", *self.states)) for x in names}

    def list_amounts(self, household: Household) -> dict[str, float]:
        return dict(zip(self.amounts, self.find_degrees(self.amounts, household).tolist()))

    def find_degrees(self, declared: Mapping[str, Degree], household: Household) -> Array:
        p = self.name_values(household, cast(Array, household.beliefs.stack.values))
        found = [x(p) if callable(x) else x for x in declared.values()]
        for name, degree in zip(declared, found):
            if not isinstance(degree, float) and np.ptp(
                as_numbers(f"The degree of {name}", degree)
            ):
                raise InvalidInputError(
                    f"The degree of {name} runs from {np.min(degree):g} to {np.max(degree):g}, but "
                    "must be one number. Make the parameters in it the same at all ages and states."
                )
        return np.array([np.ravel(degree)[0] for degree in found], dtype=float)

    def name_values(self, household: Household, values: Array, **others: Any) -> SimpleNamespace:
        """The parameters, as the functions on arrays get them."""
        own, (factor, shift) = {x: values[x] for x in self.parameters}, household.bequest
        if self.takes_wage and household.splurge:  # Households plan for the rest of their pay.
            own |= {name: (1.0 - household.splurge) * own[name] for name in own.keys() & PAY}
        return SimpleNamespace(CRRA=household.crra, BeqFac=factor, BeqShift=shift, **own, **others)

    def get_draws(self, household: Household, left: int | None) -> CrossedMove:
        if left not in (known := _draws.setdefault(household, {})):
            known[left] = self._cross_shocks(household, household.get_move(left))
        return known[left]

    def _cross_shocks(self, household: Household, move: Move) -> CrossedMove:
        values = cast(Array, move.values)
        chances = values[CHANCE] if self.shocks else np.ones(1)
        given = {
            "Rfree": move.gross[:, None],
            "_spread": move.excess,
            "PermShk": move.growth,
            "TranShk": values["TranShk"] if self.takes_wage else move.income,
        } | vars(self.name_values(household, values))
        records = np.empty((*move.prob.shape, chances.shape[-1], len(self.fields)))
        for n, name in enumerate(self.fields):
            records[..., n] = (
                values[name] if name in self.shocks else np.asarray(given[name])[..., None]
            )
        prob = (move.prob[..., None] * chances).reshape(len(values), -1)
        rest = (
            x.repeat(chances.shape[-1], axis=1) for x in (move.growth, move.income, move.employed)
        )
        return CrossedMove(records.reshape(*prob.shape, -1), prob, *rest)

    def call(self, name: str, *arguments: Any) -> Any:
        """One of its functions on arrays."""
        try:
            with np.errstate(all="ignore"):
                return getattr(self, name)(*arguments)
        except HarkPinError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            known = "; ".join(", ".join(vars(argument)) for argument in arguments)
            raise InvalidInputError(
                f"{name} fails with {type(error).__name__}: {str(error).rstrip('.')}. It takes "
                "numpy arrays for all households at once, and its arguments have the names: "
                f"{known}."
            ) from error

    def evaluate(
        self, name: str, household: Household, left: int | None, branches: Branches
    ) -> Array:
        """Its ``utility`` or its ``value``, as a `Utility`, which has no constant factor."""
        values = cast(Array, household.get_move(left).values)[branches.routes.to, :1, None]
        found = self.call(
            name, SimpleNamespace(**branches.outcomes), self.name_values(household, values)
        )
        return (1.0 - household.crra or 1.0) * found + np.zeros(branches.outcomes["cNrm"].shape)

    def calc_bundle(self, household: Household, left: int | None, branches: Branches) -> Array:
        """The consumption alone that has the same utility."""
        utility, found = (
            Utility(1.0 - household.crra),
            self.evaluate("utility", household, left, branches),
        )
        if utility.power and found.min() < 0.0:
            raise UnsupportedModelError(
                f"With CRRA = {household.crra:g}, some households' utility is one that no "
                "consumption alone gives, which calc_welfare cannot add up. Use "
                "calc_newborn_value()."
            )
        return utility.invert(found)

    def calc_top_mpcs(self, household: Household) -> Array | None:
        """Those of the very rich, if they are known without solving."""
        return None
