"""What a user declares of a household."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from typing import Any

import cloudpickle
from numpy.typing import ArrayLike

from hark_pin._checks import require_choice
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.moves import PAY

Degree = float | Callable[[Any], Any]

# What the engine gives to a step, before the model's own. The first three are the loop's.
GIVEN = ("Rfree", "_spread", "PermShk", "TranShk", "CRRA")

# What it works out itself, or gives to `backward`.
_RESERVED = (*GIVEN, "DiscFac", "LivPrb", "BeqFac", "BeqShift", "aNrm", "bNrm", "cNrm", "mNrm")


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
