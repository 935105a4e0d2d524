"""HARK's consumer types, each with the neutral measure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import (
    AggShockConsumerType,
    AggShockMarkovConsumerType,
)
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, KinkedRconsumerType
from HARK.ConsumptionSaving.ConsLaborModel import LaborIntMargConsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType
from HARK.distributions import DiscreteDistribution

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.agents.chains import TakesChain
from hark_pin.agents.matrices import TransitionMatrices
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.errors import HarkPinWarning, InvalidInputError, _warn
from hark_pin.hark_io.checks.records import get_record


class PINIndShockConsumerType(NeutralMeasureMixin, TransitionMatrices, IndShockConsumerType):
    """HARK's ``IndShockConsumerType`` with the neutral measure and transition matrices.

    It takes HARK's parameters and those of `NeutralMeasureMixin`.

    Examples
    --------
    >>> from hark_pin import PINIndShockConsumerType
    >>> agent = PINIndShockConsumerType(cycles=0, neutral_measure=True)
    >>> agent.solve(compiled=True)
    >>> round(agent.calc_steady_state().A, 3)
    0.512
    """

    def post_solve(self) -> None:
        """As in HARK. With ``quiet=True`` the conditions are unchecked, so there is no target."""
        if hasattr(self, "conditions"):
            super().post_solve()

    def calc_stable_points(self, force: bool = False) -> None:
        """Find ``mNrmTrg`` and ``mNrmStE``, which HARK does only for its own exact class."""
        plain, record = type(self) is PINIndShockConsumerType, get_record(self)
        stationary = (self.cycles, self.T_cycle) == (0, 1) and hasattr(self, "conditions")
        if not (plain and stationary and record and record.compiled):
            super().calc_stable_points(force or plain)
            return
        # On known gridpoints a crossing is exact, where HARK's search can take hundreds of steps.
        cash, cons = record.functions[0].x_list, record.functions[0].y_list
        for name, line in (("mNrmStE", "BalGroFunc"), ("mNrmTrg", "Delta_mNrm_ZeroFunc")):
            gaps, point = cons - self.bilt[line](cash), np.nan
            if self.conditions["GICRaw"] and (above := int((gaps > 0.0).argmax())):
                point = float(
                    np.interp(0.0, gaps[above - 1 : above + 1], cash[above - 1 : above + 1])
                )
            self.bilt[name] = point
            setattr(self.solution[0], name, point)


class PINNewKeynesianConsumerType(
    NeutralMeasureMixin, TransitionMatrices, NewKeynesianConsumerType
):
    """HARK's ``NewKeynesianConsumerType``, with its ``wage``, ``labor``, ``tax_rate`` and grid."""

    def calc_transition_matrix(
        self: Agent, shk_dstn: DiscreteDistribution | Sequence[DiscreteDistribution] | None = None
    ) -> None:
        """As for `PINIndShockConsumerType`. It warns if default newborns set it apart from HARK."""
        defaults = NewKeynesianConsumerType.default_["params"]
        unchanged = all(getattr(self, x) == defaults[x] for x in ("kLogInitMean", "kLogInitStd"))
        has_births = self.T_age is not None or np.min(self.LivPrb) < 1.0
        if unchanged and has_births and (assets := self.kNrmInitDstn.atoms @ self.kNrmInitDstn.pmv):
            _warn(
                f"These matrices differ from HARK's: newborns bring assets of {assets.item():.3g}, "
                "as in HARK's simulation, while HARK's matrices give them none. Set "
                "kLogInitMean=-np.inf for HARK's figures.",
                HarkPinWarning,
            )
        super().calc_transition_matrix(shk_dstn)

    def compute_pe_steady_state(self: Agent) -> tuple[float, float]:
        """As for `PINIndShockConsumerType`, with a matrix over cash alone in either measure.

        Scripts for HARK's class rely on that. Unlike HARK's, it leaves ``neutral_measure`` alone;
        later matrices stay one-dimensional until the grid is defined again.
        """
        flag, self.neutral_measure = self.neutral_measure, True
        try:
            aggregates = super().compute_pe_steady_state()
        finally:
            self.neutral_measure = flag
        self._grid_record = (bool(flag), *self._grid_record[1:])
        return aggregates


class PINMarkovConsumerType(NeutralMeasureMixin, MarkovConsumerType):
    """HARK's ``MarkovConsumerType`` with the neutral measure.

    ``simulate`` keeps HARK's timing. The steady state and ``simulate_aggregates`` draw newborns'
    states from ``MrkvPrbsInit``, and date ``MrkvArray`` and ``Rfree`` as the solver does.

    Examples
    --------
    >>> from hark_pin import PINMarkovConsumerType
    >>> agent = PINMarkovConsumerType(cycles=0, Mrkv_p11=[0.9], Mrkv_p22=[0.4])
    >>> agent.solve(compiled=True)
    >>> round(agent.calc_steady_state().select(state=1).A, 2)
    1.44
    """


class PINKinkedRconsumerType(TakesChain, NeutralMeasureMixin, KinkedRconsumerType):
    """HARK's ``KinkedRconsumerType`` with the neutral measure.

    A market sets its rate for saving, and keeps the gap up to its rate for borrowing. If it is made
    with any parameter of a Markov chain, it takes those of `PINMarkovConsumerType` but ``Rfree``,
    and its solver is always the compiled one.
    """


class PINBequestWarmGlowConsumerType(NeutralMeasureMixin, BequestWarmGlowConsumerType):
    """HARK's ``BequestWarmGlowConsumerType`` with the neutral measure.

    Nobody inherits, so in a market the estates leave the economy, and are reported as ``leakage``.

    Examples
    --------
    >>> from hark_pin import PINBequestWarmGlowConsumerType
    >>> agent = PINBequestWarmGlowConsumerType(cycles=0, BeqMPC=0.2, BeqInt=0.1)
    >>> agent.solve(compiled=True)
    >>> round(agent.calc_steady_state().A, 2)
    3.27
    """


class PINRiskyAssetConsumerType(NeutralMeasureMixin, RiskyAssetConsumerType):
    """HARK's ``RiskyAssetConsumerType`` with the neutral measure.

    A steady state needs ``sim_common_Rrisky=False``, which is not HARK's default.
    """


class PINPortfolioConsumerType(NeutralMeasureMixin, PortfolioConsumerType):
    """HARK's ``PortfolioConsumerType`` with the neutral measure.

    A steady state needs ``sim_common_Rrisky=False``. With ``AdjustPrb`` below one, the share is a
    second state.
    """


def _check_labour_shocks(grids: Sequence[Array]) -> None:
    if fewest := [t for t, shocks in enumerate(grids) if np.unique(shocks).size < 2]:
        raise InvalidInputError(
            f"HARK's labour solver needs two distinct transitory shocks, and period {fewest[0]} "
            "has one. Give it some risk, such as UnempPrb=1e-6, and update(); or call "
            "calc_steady_state(), which needs no solve()."
        )
    if idle := max(shocks[0] for shocks in grids):
        _warn(
            f"In HARK's solve(), those with the lowest transitory shock never work, though it is "
            f"{idle:.3g} and not 0. So simulate() differs from calc_steady_state(), which lets "
            "them. They agree if a shock can be 0, as with UnempPrb=1e-9 and IncUnemp=0.",
            HarkPinWarning,
        )


class PINLaborIntMargConsumerType(NeutralMeasureMixin, LaborIntMargConsumerType):
    """HARK's ``LaborIntMargConsumerType`` with the neutral measure.

    Its steady state has ``Lbr`` and ``LbrEff`` too. In a market, labour is the aggregate of
    ``yNrm``, so that ``WageRte`` counts units of efficiency.
    """

    def pre_solve(self) -> None:
        """As in HARK, whose solver needs two transitory shocks, and takes the lowest for zero."""
        if self.solve_one_period is self.default_["solver"]:
            _check_labour_shocks(self.TranShkGrid[: self.T_cycle])
        super().pre_solve()


class PINAggShockConsumerType(NeutralMeasureMixin, AggShockConsumerType):
    """HARK's ``AggShockConsumerType`` with the neutral measure, for ``CobbDouglasEconomy``.

    Only the idiosyncratic permanent shock is reweighted; ``pLvl`` carries the aggregate one.
    Assets are rescaled each period so that luck in the draws does not change total capital.
    """


class PINAggShockMarkovConsumerType(NeutralMeasureMixin, AggShockMarkovConsumerType):
    """HARK's ``AggShockMarkovConsumerType`` with the neutral measure.

    It is for ``CobbDouglasMarkovEconomy``.
    Only the idiosyncratic permanent shock is reweighted; ``pLvl`` carries the aggregate one.
    Assets are rescaled each period so that luck in the draws does not change total capital.
    """
