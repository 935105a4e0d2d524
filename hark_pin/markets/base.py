"""What the markets share: strict parameter names, and the population of types."""

from __future__ import annotations

import inspect
from contextlib import AbstractContextManager
from difflib import get_close_matches
from functools import cache
from typing import Any

from HARK.core import AgentPopulation, AgentType, Market

from hark_pin._checks import as_number, require_choice
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.agents.population import PINPopulation
from hark_pin.economy.sectors.firm import Firm
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.copies.restoring import restoring_on_error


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
