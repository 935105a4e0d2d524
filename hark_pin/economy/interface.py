"""The interface of the sectors besides households: at rest, and along a path."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.economy.clearing.supply import AssetSupply, Clearing
from hark_pin.results.equilibrium import BondEquilibrium, Equilibrium

AnyEquilibrium = Equilibrium | BondEquilibrium
Kind = TypeVar("Kind", bound="Economy")


class Ends(NamedTuple):
    """Where a path starts, and the equilibrium that it ends in."""

    horizon: int
    first_assets: float  # what households bring into date 0, in goods
    first_return: float  # what they expected for it
    last: Any  # the economy's own kind of equilibrium
    trend: float  # the growth of total income


class HouseholdPaths(NamedTuple):
    """What households do, per head, as ``[..., date]``."""

    saving: Array  # the assets that they bring into the next date, in goods
    consumption: Array
    labour: Array


class Economy(ABC):
    """The price search, the calibration and the transition know an economy only through this.

    A path's unknowns are ``[..., unknown]``, so that many guesses can be tried at once.
    """

    demand_name: str
    scanned: tuple[float, float]  # where to look for equilibria, in returns above the least
    watched: tuple[str, str]  # the column that shows whether a path has settled, and its name
    extra_dates = 0  # after a path's horizon, at which households' prices are still unknown

    @abstractmethod
    def get_parameters(self) -> dict[str, Any]:
        """Those that can be shocked."""

    @abstractmethod
    def change(self: Kind, additions: Mapping[Any, float | Array]) -> Kind:
        """With additions to its parameters, which may be arrays by date."""

    # At rest. Assets are in units of the households' wage.

    @property
    @abstractmethod
    def least_return(self) -> float: ...

    @abstractmethod
    def calc_demand(self, supply: AssetSupply, gross_return: float) -> float:
        """The assets that households must hold, if they supply their usual labour."""

    def calc_scale(self, supply: AssetSupply) -> float:
        """What a gap in the market is judged against, besides the demand."""
        return 0.0

    def require_trade(self, supply: AssetSupply) -> None:
        """Refuse households for whom no return could clear the market."""
        return

    @abstractmethod
    def make_equilibrium(
        self, supply: AssetSupply, clearing: Clearing, progress: bool
    ) -> AnyEquilibrium: ...

    # Along a path

    @abstractmethod
    def make_unknowns(self, ends: Ends) -> Array:
        """Their values in the last equilibrium. They are logs, so that any guess gives prices."""

    def require_start(self, ends: Ends) -> None:
        """Refuse a start from which no path can lead."""
        return

    @abstractmethod
    def calc_household_inputs(self, unknowns: Array, ends: Ends) -> tuple[Array, Array]:
        """The return that is paid at each date, and the wage after tax."""

    @abstractmethod
    def calc_residuals(self, unknowns: Array, households: HouseholdPaths, ends: Ends) -> Array:
        """One for each unknown, as relative gaps."""

    @abstractmethod
    def make_accounts(
        self, unknowns: Array, households: HouseholdPaths, ends: Ends
    ) -> pd.DataFrame:
        """The series that users get, with a ``residual``."""


def prepend(first: float, later: Array) -> Array:
    return np.insert(later, 0, first, axis=-1)


def append(earlier: Array, last: float) -> Array:
    return np.insert(earlier, earlier.shape[-1], last, axis=-1)
