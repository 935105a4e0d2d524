"""Harmenberg's permanent-income-neutral measure for Econ-ARK's HARK.

The public names are those listed here and in `hark_pin.calibrations`. All other modules are
private and may change.
"""

from hark_pin import calibrations
from hark_pin.agents.continuous import PINContinuousTimeConsumerType
from hark_pin.agents.income import (
    construct_ar1_income_process,
    construct_gauss_hermite_income_process,
    make_ar1_parameters,
)
from hark_pin.agents.measure import make_neutral_dstn
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.agents.population import PINPopulation
from hark_pin.agents.scaling_model import ScalingModel
from hark_pin.agents.types import (
    PINAggShockConsumerType,
    PINAggShockMarkovConsumerType,
    PINIndShockConsumerType,
    PINKinkedRconsumerType,
    PINKinkyPrefConsumerType,
    PINLaborIntMargConsumerType,
    PINMarkovConsumerType,
    PINNewKeynesianConsumerType,
    PINPortfolioConsumerType,
    PINPrefShockConsumerType,
    PINRiskyAssetConsumerType,
)
from hark_pin.distribution.stationarity import (
    StationarityReport,
    calc_income_variance,
    calc_perm_shk_second_moment,
)
from hark_pin.distribution.steady_state import SteadyState
from hark_pin.dynamics.export import HouseholdBlock
from hark_pin.equilibrium.accounts import Equilibrium
from hark_pin.equilibrium.aggregate_risk.result import KrusellSmithResult
from hark_pin.equilibrium.bonds import BondEquilibrium
from hark_pin.equilibrium.fitting import Calibration
from hark_pin.equilibrium.transition_result import Transition
from hark_pin.errors import (
    AccuracyWarning,
    ConvergenceError,
    HarkPinError,
    HarkPinWarning,
    InfiniteMomentWarning,
    InvalidInputError,
    NoEquilibriumError,
    NoSolutionError,
    NoSteadyStateError,
    NotSolvedError,
    TimingWarning,
    TooLargeError,
    UnsupportedModelError,
)
from hark_pin.markets.aiyagari import AiyagariMarket
from hark_pin.markets.bonds import BondMarket
from hark_pin.markets.cstw import CSTWMarket
from hark_pin.markets.krusell_smith import KrusellSmithMarket
from hark_pin.simulation.result import SimulationResult
from hark_pin.sweeps.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "AiyagariMarket",
    "BondEquilibrium",
    "BondMarket",
    "CSTWMarket",
    "Calibration",
    "ConvergenceError",
    "Equilibrium",
    "HarkPinError",
    "HarkPinWarning",
    "HouseholdBlock",
    "InfiniteMomentWarning",
    "InvalidInputError",
    "KrusellSmithMarket",
    "KrusellSmithResult",
    "NeutralMeasureMixin",
    "NoEquilibriumError",
    "NoSolutionError",
    "NoSteadyStateError",
    "NotSolvedError",
    "PINAggShockConsumerType",
    "PINAggShockMarkovConsumerType",
    "PINContinuousTimeConsumerType",
    "PINIndShockConsumerType",
    "PINKinkedRconsumerType",
    "PINKinkyPrefConsumerType",
    "PINLaborIntMargConsumerType",
    "PINMarkovConsumerType",
    "PINNewKeynesianConsumerType",
    "PINPopulation",
    "PINPortfolioConsumerType",
    "PINPrefShockConsumerType",
    "PINRiskyAssetConsumerType",
    "ScalingModel",
    "SimulationResult",
    "StationarityReport",
    "SteadyState",
    "TimingWarning",
    "TooLargeError",
    "Transition",
    "UnsupportedModelError",
    "calc_income_variance",
    "calc_perm_shk_second_moment",
    "calibrations",
    "construct_ar1_income_process",
    "construct_gauss_hermite_income_process",
    "make_ar1_parameters",
    "make_neutral_dstn",
    "sweep",
]
