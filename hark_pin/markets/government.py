"""The government that users give to a market."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from HARK.core import AgentType

from hark_pin._checks import as_number, require_choice
from hark_pin._hark import Agent
from hark_pin.economy.fiscal import PARAMETERS, FiscalPolicy, require_in_range
from hark_pin.errors import InvalidInputError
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
