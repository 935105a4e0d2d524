"""The bond market."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from hark_pin._checks import as_flag, as_number
from hark_pin._hark import Agent
from hark_pin.agents.population import PINPopulation
from hark_pin.economy.fiscal import FiscalPolicy
from hark_pin.economy.sectors.bonds import BondEconomy
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.markets.base import Government, read_government
from hark_pin.markets.stationary import StationaryMarket
from hark_pin.results.equilibrium import BondEquilibrium


class BondMarket(StationaryMarket):
    """Huggett's (1993) economy: households lend to each other and to a government, with no firm.

    Output is labour income, the mean of ``p * theta``. A flat tax on it pays the interest on
    the debt, net of growth, and for whatever else a `Government` does. Households' variables,
    ``BoroCnstArt`` among them, are normalised by permanent income after that tax.
    For a `PINHoursConsumerType`, output is the mean of ``p * theta * n``, and ``BoroCnstArt``
    stays in goods, so the tax does not change it.

    Parameters
    ----------
    agents : list or PINPopulation
        As for `AiyagariMarket`.
    BondsToY : float
        Public debt at the start of a period, over that period's output. At zero, some households
        must be able to borrow. Give it here or to the government.
    annuities, type_weights, government, progress
        As for `AiyagariMarket`.
    tolerance : float
        On the gap between bonds and their supply, relative to that supply plus output.

    Attributes
    ----------
    equilibrium : BondEquilibrium or None
        The result of the last solve.

    Examples
    --------
    >>> from hark_pin import BondMarket, PINIndShockConsumerType
    >>> market = BondMarket([PINIndShockConsumerType(cycles=0)], BondsToY=0.5)
    >>> round(market.solve().R, 4)
    1.0083
    """

    _settings = ("annuities",)

    def __init__(
        self,
        agents: Sequence[Agent] | PINPopulation | None = None,
        BondsToY: float = 0.0,
        annuities: bool = True,
        type_weights: ArrayLike | None = None,
        *,
        government: Government | None = None,
        tolerance: float = 1e-9,
        progress: bool = True,
        **unknown: Any,
    ) -> None:
        super().__init__(list(agents) if isinstance(agents, tuple) else agents, tolerance=tolerance)
        self.assign_parameters(
            BondsToY=BondsToY,
            annuities=annuities,
            type_weights=type_weights,
            government=government,
            progress=progress,
            **unknown,
        )
        self.equilibrium: BondEquilibrium | None = None
        self._read_government()
        if self.agents:  # As in HARK, agents may be added later.
            self._read_weights()

    def solve(self, bracket: Sequence[float] | None = None) -> BondEquilibrium:
        """Find the return that clears the market, and give the agents it and their solutions.

        Parameters
        ----------
        bracket : pair of float, optional
            Bounds on ``R``, to choose among several equilibria.

        Returns
        -------
        BondEquilibrium
            Also kept as ``equilibrium``.
        """
        return self._clear(bracket)

    def make_history(self) -> None:
        """Refuse: prices are constant, so the agents' own ``simulate`` gives their histories."""
        raise UnsupportedModelError(
            "A BondMarket has no loop of its own. Call solve(), and then simulate its agents."
        )

    def _read_economy(self) -> BondEconomy:
        as_number("tolerance", self.tolerance, 0.0, 1.0, exclusive=True)
        for name in ("annuities", "progress"):
            as_flag(name, getattr(self, name))
        return BondEconomy(self._read_government())

    def _read_government(self) -> FiscalPolicy:
        debt = as_number("BondsToY", self.BondsToY)
        government = read_government(self.government, self.agents)
        if debt and government.debt not in (0.0, debt):
            raise InvalidInputError(
                f"BondsToY is {debt:g} for the market and {government.debt:g} for its government. "
                "Leave one of them out."
            )
        return replace(government, debt=debt or government.debt)
