"""What the markets share: strict parameter names, and the weights of the types."""

from __future__ import annotations

import inspect
from contextlib import AbstractContextManager
from difflib import get_close_matches
from functools import cache
from typing import Any

import numpy as np
from HARK.core import AgentType, Market

from hark_pin._checks import as_number, as_numbers, in_index_order, require_choice
from hark_pin._types import Array
from hark_pin.bridge.protocol import Agent
from hark_pin.bridge.restoring import restoring_on_error
from hark_pin.equilibrium.firm import Firm
from hark_pin.errors import InvalidInputError


class StrictMarket(Market):
    """A HARK `Market` that refuses parameters it does not know."""

    agents: list[Agent]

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

    def _read_weights(self) -> Array:
        """Each type's share of all households."""
        agents = self.agents
        if not isinstance(agents, list | tuple) or not agents:
            raise InvalidInputError(
                f"The market has no agents (agents={agents!r:.60}); give it a list of at least one."
            )
        if strangers := [x for x in agents if not isinstance(x, AgentType)]:
            raise InvalidInputError(f"agents must be HARK agents, but one is {strangers[0]!r:.60}.")
        if len({id(agent) for agent in agents}) < len(agents):
            raise InvalidInputError("The same agent is in the market twice; use copy.deepcopy.")
        name, given = "type_weights", self.type_weights
        if given is None:
            name, given = "AgentCount", [agent.AgentCount for agent in agents]
        weights = np.ravel(as_numbers(name, in_index_order(name, given), 0.0))
        if weights.size != len(agents) or weights.sum() == 0.0:
            raise InvalidInputError(
                f"{name} must give each of the {len(agents)} types a weight, not all zero, but "
                f"is {weights.tolist()}."
            )
        return weights / weights.sum()
