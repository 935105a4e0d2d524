"""What a user declares of a household, and its names and parameters as the engine holds them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from hark_pin._caching import cached_property
from hark_pin._checks import as_numbers, require_choice
from hark_pin._types import Array
from hark_pin.errors import HarkPinError, InvalidInputError, UnsupportedModelError
from hark_pin.households.model import Household, Model
from hark_pin.households.moves import PAY
from hark_pin.households.utility import Utility
from hark_pin.numerics.product_grids import Branches

Degree = float | Callable[[Any], Any]
# What the engine gives to a step, before the model's own. The first three are the loop's.
GIVEN = ("Rfree", "_spread", "PermShk", "TranShk", "CRRA")
# What it works out itself, or gives to `backward`.
_RESERVED = (*GIVEN, "DiscFac", "LivPrb", "BeqFac", "BeqShift", "aNrm", "bNrm", "cNrm", "mNrm")
CHANCE = "_chance"  # among a move's values: that of each atom of the model's own shocks


@dataclass(frozen=True, eq=False)
class HouseholdModel:
    """A household as two functions. `PINDeclaredConsumerType` makes an agent type of it.

    All variables are over permanent income. The state is end-of-period assets ``aNrm``, with at
    most one more. Ages, deaths, growth, income shocks, Markov states, grids and the borrowing limit
    come from the agent's usual parameters. See :doc:`/howto/declare`.

    Parameters
    ----------
    backward : callable
        ``backward(expected, grids, p)`` returns a period's plan, as a dict of arrays. It is numpy
        code. ``grids.aNrm`` and each attribute of ``expected`` are arrays over Markov states, any
        second state, and assets. ``p`` has the model's parameters by state, ``CRRA``, and the
        ``DiscFac`` and ``LivPrb`` until the next period; both are 0 in a last period, where all
        that is expected is 1. If the plan has ``mNrm``, the cash at which each ``aNrm`` is chosen,
        and consumption depends on cash alone, solutions have HARK's ``cFunc``.
    step : callable
        ``step(plan, state, shock, p, out)`` takes one household through a period, and numba
        compiles it. ``plan`` has the grids and what ``backward`` returned, for the household's
        Markov state. ``state`` has the last period's states, and ``bNrm``: its assets with their
        return, over the new permanent income. ``shock`` has ``TranShk``, the model's own shocks,
        and ``PermShk``, which includes ``PermGroFac``. ``p`` has the model's parameters, ``CRRA``
        and ``Rfree``. It sets ``aNrm``, ``cNrm``, and all states, outputs and expected names on
        ``out``.
    expected : dict
        The names whose expectations ``backward`` gets, each with its degree in permanent income: a
        number, or a function of ``p``. Marginal value has ``-CRRA``. It is averaged with the weight
        ``PermShk**degree``, and is not discounted. Put a marginal value first.
    parameters : dict
        Defaults, by name. An agent takes each as a number, a list by age, or an array by Markov
        state. With one named ``wage`` the model chooses its labour, ``LbrEff``, and its amounts are
        in goods. A market then sets ``wage``, and pays any pension as ``Transfer``.
    amounts : dict
        The degree in permanent income of each parameter that has one, but ``wage`` and
        ``Transfer``.
    outputs : list of str
        Further variables. A name that ends in ``Nrm`` is an amount, and has a level. Include
        ``yNrm`` if income is not ``shock.TranShk``: ``aNrm + cNrm`` must be ``bNrm`` plus income.
    states : dict
        A second state's name and grid, which is refined with that of assets. Newborns have the
        parameter of that name with ``Init`` added, or else the first point.
    shocks : list of str
        Further shocks, independent of all else. The agent has each one's HARK distribution, or a
        list of them by age, under its name with ``Dstn`` added.
    least_income : callable, optional
        ``least_income(shock, p)`` gives, on arrays, the income that a household can be sure of. The
        natural borrowing limit follows from it. Without it, the limit is ``BoroCnstArt``.
    utility : callable, optional
        ``utility(out, p)`` gives a period's utility on arrays. It has the degree ``1 - CRRA``, or
        is ``log(cNrm)`` plus other terms. Without it there are no figures of welfare.
    value : callable, optional
        ``value(out, p)`` gives lifetime utility, if that is not the discounted sum of ``utility``.
    """

    backward: Callable[..., Mapping[str, Any]]
    step: Callable[..., None]
    expected: Mapping[str, Degree]
    _: KW_ONLY
    parameters: Mapping[str, Any] = field(default_factory=dict)
    amounts: Mapping[str, Degree] = field(default_factory=dict)
    outputs: Sequence[str] = ()
    states: Mapping[str, ArrayLike] = field(default_factory=dict)
    shocks: Sequence[str] = ()
    least_income: Callable[..., Any] | None = None
    utility: Callable[..., Any] | None = None
    value: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        _require_arguments("backward", self.backward, "expected, grids, p")
        _require_arguments("step", self.step, "plan, state, shock, p, out")
        for name in filter(partial(getattr, self), ("least_income", "utility", "value")):
            first = "shock" if name == "least_income" else "out"
            _require_arguments(name, getattr(self, name), f"{first}, p")
        if not (isinstance(self.expected, Mapping) and self.expected):
            raise InvalidInputError(
                "expected must map each name that backward takes expectations of to its degree in "
                f"permanent income, as in {{'vP': lambda p: -p.CRRA}}, but is "
                f"{self.expected!r:.60}."
            )
        for name in ("outputs", "shocks"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        self._require_names()

    def _require_names(self) -> None:
        names = [*self.expected, *self.parameters, *self.outputs, *self.states, *self.shocks]
        for name in names:
            is_plain = isinstance(name, str) and name.isidentifier() and name[0] != "_"
            if not is_plain or name in _RESERVED or name.endswith("Lvl") or names.count(name) > 1:
                raise InvalidInputError(
                    f"{name!r} cannot name a part of a model. Give each name once, do not end it "
                    f"in Lvl, and leave out those that every model has: {', '.join(_RESERVED[2:])} "
                    "and Rfree."
                )
        for name in self.amounts:
            require_choice("parameter in amounts:", name, self.parameters.keys() - PAY)
        if len(self.states) > 1:
            raise UnsupportedModelError(
                f"A model may have one state besides aNrm, but this has {', '.join(self.states)}. "
                "Make the others Markov states."
            )
        if "wage" in self.parameters and not {"yNrm", "LbrEff"} <= set(self.outputs):
            raise InvalidInputError(
                "A model with the parameter wage must have yNrm, its income, and LbrEff, the "
                "labour that it is paid for, among its outputs. With no choice of labour leave "
                "wage out: shock.TranShk then includes it."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """Results and markets hold it, and pickle alone cannot store a lambda."""
        given = {x.name: getattr(self, x.name) for x in fields(self)}
        return _load, (cloudpickle.dumps(given),)

    def __deepcopy__(self, _: Any) -> HouseholdModel:
        return self


def _load(stored: bytes) -> HouseholdModel:
    return HouseholdModel(**cloudpickle.loads(stored))


def _require_arguments(name: str, function: Any, arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments.split())
    except TypeError:
        given = inspect.signature(function) if callable(function) else f"{function!r:.60}"
        raise InvalidInputError(
            f"{name} must be a function of ({arguments}), not {given}."
        ) from None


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
    # What `backward` gets by state: in the period that is entered, and in the one that is left.
    values: dict[str, Any]
    chances: dict[str, Array]


def read_only(value: Any) -> Any:
    """For what is shared among the calls of a user's function."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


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
    def record_type(self) -> np.dtype[Any]:
        """That of a step's state, its parameters and shocks, and what it sets."""
        parts = {
            "state": (*self.states, "aNrm", "bNrm"),
            "p": self.fields,
            "out": self.results[:-1],
        }
        return np.dtype([(part, [(x, float) for x in names]) for part, names in parts.items()])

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

    def name_values(self, household: Household, values: Array) -> SimpleNamespace:
        """The parameters, as the functions on arrays get them."""
        own, (factor, shift) = {x: values[x] for x in self.parameters}, household.bequest
        if self.takes_wage and household.splurge:  # Households plan for the rest of their pay.
            own |= {name: (1.0 - household.splurge) * own[name] for name in own.keys() & PAY}
        return SimpleNamespace(CRRA=household.crra, BeqFac=factor, BeqShift=shift, **own)

    def get_draws(self, household: Household, left: int | None) -> CrossedMove:
        if left not in (known := _draws.setdefault(household, {})):
            known[left] = self._cross_shocks(household, left)
        return known[left]

    def _cross_shocks(self, household: Household, left: int | None) -> CrossedMove:
        move = household.get_move(left)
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
        by_atom = move.growth, move.income, move.employed
        growth, income, employed = (x.repeat(chances.shape[-1], axis=1) for x in by_atom)
        by_state = self._list_by_state(household, left)
        records = records.reshape(*prob.shape, -1)
        return CrossedMove(records, prob, growth, income, employed, *by_state)

    def _list_by_state(self, household: Household, left: int | None) -> list[dict[str, Any]]:
        by_state = (slice(None), *[None] * (1 + len(self.states)))
        values = cast(Array, household.get_move(left).values)[:, 0][by_state]
        believed = household.beliefs[left or 0]
        survival = believed.survival[by_state]
        patience = believed.discount[by_state] / np.where(survival > 0.0, survival, 1.0)
        parts = vars(self.name_values(household, values)), {"DiscFac": patience, "LivPrb": survival}
        return [{name: read_only(x) for name, x in part.items()} for part in parts]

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
        utility = Utility(1.0 - household.crra)
        found = self.evaluate("utility", household, left, branches)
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
