"""What the markets share: strict parameter names, the population of types, and a government."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from typing import Any

from HARK.core import AgentPopulation, AgentType, Market

from hark_pin._checks import as_number, require_choice
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.agents.population import PINPopulation
from hark_pin.economy.fiscal import PARAMETERS, FiscalPolicy, require_in_range
from hark_pin.economy.sectors.capital import Firm
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.pricing import lives_on_pension


@dataclass(init=False)
class Government:
    """Spending, debt and pensions, paid for by a tax on wages that balances the budget.

    Give it to a market as ``government``. The market finds the tax, ``LbrTaxRte``, which falls on
    all income at work, unemployment benefits included. The parameters are attributes, and can be
    changed between solves.

    Parameters
    ----------
    GovToY : float
        Spending over the period's output. It gives no utility.
    BondsToY : float
        Debt at the start of a period, over that period's output. It pays the return on capital.
        A negative value is capital that the government owns.
    CapTaxRte : float
        The tax on the net return of capital and debt, under one. An annuity's premium is not taxed.
    PensionRte : float, optional
        Those older than ``T_retire`` then supply no labour, and get
        ``PensionRte * wRte * p * theta``, untaxed. By default it is one, which is the income that
        their own parameters state; but households who choose their hours then go on working.

    Examples
    --------
    >>> from hark_pin import AiyagariMarket, Government, PINIndShockConsumerType
    >>> government = Government(GovToY=0.2, BondsToY=1.0)
    >>> agents = [PINIndShockConsumerType(cycles=0)]
    >>> market = AiyagariMarket(agents, DeprRte=0.08, government=government)
    >>> round(market.solve().LbrTaxRte, 2)
    0.41
    """

    GovToY: float
    BondsToY: float
    CapTaxRte: float
    PensionRte: float | None

    def __init__(
        self,
        GovToY: float = 0.0,
        BondsToY: float = 0.0,
        CapTaxRte: float = 0.0,
        PensionRte: float | None = None,
        **unknown: Any,
    ) -> None:
        given = dict(zip(PARAMETERS, (GovToY, BondsToY, CapTaxRte, PensionRte)))
        for name, value in (given | unknown).items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "LbrTaxRte":
            raise InvalidInputError(
                "LbrTaxRte cannot be set: the market finds the rate that balances the budget. Set "
                "GovToY, BondsToY or PensionRte, and read equilibrium.LbrTaxRte."
            )
        require_choice("Government parameter", name, PARAMETERS)
        if not (name == "PensionRte" and value is None):
            require_in_range(name, value := as_number(name, value))
        super().__setattr__(name, value)


def read_government(given: Government | None, agents: Sequence[Agent] | None) -> FiscalPolicy:
    """The firm pays nobody who has retired, so a tax does, even with no government given."""
    if given is not None and not isinstance(given, Government):
        raise InvalidInputError(
            f"government must be a Government, such as Government(GovToY=0.2), or None, but is "
            f"{given!r:.60}."
        )
    policy = FiscalPolicy()
    if given is not None:
        policy = FiscalPolicy(given.GovToY, given.BondsToY, given.CapTaxRte, given.PensionRte, True)
    listed = agents if isinstance(agents, list) else ()
    if policy.pension is None and any(
        isinstance(x, AgentType) and lives_on_pension(x) for x in listed
    ):
        return replace(policy, pension=1.0, is_given=True, has_stated_pension=False)
    return policy


class StrictMarket(Market):
    """A HARK `Market` that refuses parameters it does not know."""

    agents: list[Agent]
    _population: PINPopulation | None = None

    def assign_parameters(self, **parameters: Any) -> None:
        """Set parameters, as in HARK. A misspelt name raises, and the nearest is suggested."""
        for name in parameters:
            require_choice(f"{type(self).__name__} parameter", name, self._list_parameters())
        with self._restoring_on_error():
            super().assign_parameters(**parameters)

    def _restoring_on_error(self) -> AbstractContextManager[None]:
        """Put the market and its agents back as they were, if what is inside raises."""
        agents = getattr(self, "agents", None)
        listed = agents if isinstance(agents, list | tuple) else ()
        return restoring_on_error(self, *(x for x in listed if isinstance(x, AgentType)))

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a new attribute that looks like a misspelt parameter; nothing would read it."""
        if not (name.startswith("_") or hasattr(self, name) or name in self._list_parameters()):
            known = [x.lower() for x in self._list_parameters()]
            if name == "DeprFac" or get_close_matches(name.lower(), known, cutoff=0.85):
                require_choice(f"{type(self).__name__} parameter", name, self._list_parameters())
        if name == "agents":  # HARK's own methods need a list.
            value = PINPopulation(value) if isinstance(value, AgentPopulation) else value
            self._population = value if isinstance(value, PINPopulation) else None
            value = value if self._population is None else list(value)
        super().__setattr__(name, value)

    @classmethod
    @cache
    def _list_parameters(cls) -> list[str]:
        ours = [
            base
            for base in cls.__mro__
            if issubclass(base, StrictMarket) and "__init__" in vars(base)
        ]
        arguments = (x for base in ours for x in inspect.signature(base).parameters.values())
        return list(dict.fromkeys(x.name for x in arguments if x.kind != x.VAR_KEYWORD))

    def _read_firm(self, tfp: float | Array) -> Firm:
        return Firm(
            as_number("CapShare", self.CapShare, 0.0, 1.0, exclusive=True),
            as_number("DeprRte", self.DeprRte, 0.0, 1.0),
            tfp,
        )

    def _get_population(self) -> PINPopulation:
        """The one that was given, or one made of the market's agents and weights."""
        given = self._population
        if given is None:
            return PINPopulation(self.agents, self.type_weights)
        if list(map(id, self.agents)) != list(map(id, given.agents)):
            raise InvalidInputError(
                "The market's agents are no longer those of its PINPopulation, whose weights do "
                "not cover them. Set market.agents to the population again, or to a list."
            )
        if self.type_weights is None:
            return given
        reweighted = PINPopulation(self.agents, self.type_weights)
        reweighted._patterns = given._patterns
        return reweighted

    def _read_weights(self) -> Array:
        """Each type's share of all households."""
        return self._get_population().type_weights
