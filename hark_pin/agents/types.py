"""HARK's consumer types, each with the neutral measure."""

from __future__ import annotations

from typing import Any

from HARK.ConsumptionSaving.ConsAggShockModel import (
    AggShockConsumerType,
    AggShockMarkovConsumerType,
)
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, KinkedRconsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

from hark_pin.agents.matrices import TransitionMatrices
from hark_pin.agents.mixin import NeutralMeasureMixin


class PINIndShockConsumerType(NeutralMeasureMixin, TransitionMatrices, IndShockConsumerType):
    """HARK's ``IndShockConsumerType`` with the flag and the transition-matrix methods.

    It takes HARK's parameters and those of `NeutralMeasureMixin`.
    """

    def calc_stable_points(self, force: bool = False) -> None:
        """Find ``mNrmTrg`` and ``mNrmStE``, which HARK does only for its own exact class."""
        plain = type(self) is PINIndShockConsumerType and hasattr(self, "conditions")
        super().calc_stable_points(force or plain)


class PINNewKeynesianConsumerType(
    NeutralMeasureMixin, TransitionMatrices, NewKeynesianConsumerType
):
    """HARK's ``NewKeynesianConsumerType``, with its ``wage``, ``labor``, ``tax_rate`` and grid."""

    def compute_pe_steady_state(self: Any) -> tuple[float, float]:
        """Return ``A_ss`` and ``C_ss`` from the one-dimensional chain, whatever the flag.

        Scripts for HARK's class rely on that chain. Unlike HARK's, the flag is left as it was;
        later matrices stay one-dimensional until the grid is defined again.
        """
        flag, self.neutral_measure = self.neutral_measure, True
        try:
            aggregates = super().compute_pe_steady_state()
        finally:
            self.neutral_measure = flag
        self._grid_record = self._grid_record._replace(flag=bool(flag))
        return aggregates


class PINMarkovConsumerType(NeutralMeasureMixin, MarkovConsumerType):
    """HARK's ``MarkovConsumerType`` with the flag.

    ``simulate`` keeps HARK's timing. The steady state and ``simulate_aggregates`` draw newborns'
    states from ``MrkvPrbsInit``, and date ``MrkvArray`` and ``Rfree`` as the solver does.
    """


class PINKinkedRconsumerType(NeutralMeasureMixin, KinkedRconsumerType):
    """HARK's ``KinkedRconsumerType`` with the flag. A market keeps its spread of rates."""


class PINRiskyAssetConsumerType(NeutralMeasureMixin, RiskyAssetConsumerType):
    """HARK's ``RiskyAssetConsumerType`` with the flag.

    A steady state needs ``sim_common_Rrisky=False``, which is not HARK's default.
    """


class PINPortfolioConsumerType(NeutralMeasureMixin, PortfolioConsumerType):
    """HARK's ``PortfolioConsumerType`` with the flag.

    A steady state needs ``AdjustPrb=1`` and ``sim_common_Rrisky=False``.
    """


class PINAggShockConsumerType(NeutralMeasureMixin, AggShockConsumerType):
    """HARK's ``AggShockConsumerType`` with the flag, for ``CobbDouglasEconomy``.

    Only the idiosyncratic permanent shock is reweighted; ``pLvl`` carries the aggregate one.
    """


class PINAggShockMarkovConsumerType(NeutralMeasureMixin, AggShockMarkovConsumerType):
    """HARK's ``AggShockMarkovConsumerType`` with the flag, for ``CobbDouglasMarkovEconomy``.

    Only the idiosyncratic permanent shock is reweighted; ``pLvl`` carries the aggregate one.
    """
