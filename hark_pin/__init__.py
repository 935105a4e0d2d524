"""Harmenberg's permanent-income-neutral measure for Econ-ARK's HARK.

The public names are those listed here and in `hark_pin.calibrations`. All other modules are
private and may change.
"""

from hark_pin import _old_pickles, calibrations
from hark_pin.agents.declared import PINDeclaredConsumerType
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
    PINBequestWarmGlowConsumerType,
    PINIndShockConsumerType,
    PINKinkedRconsumerType,
    PINLaborIntMargConsumerType,
    PINMarkovConsumerType,
    PINNewKeynesianConsumerType,
    PINPortfolioConsumerType,
    PINRiskyAssetConsumerType,
)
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
from hark_pin.households.declared.declaration import HouseholdModel
from hark_pin.kernels.declared import interpolate
from hark_pin.markets.aiyagari import AiyagariMarket
from hark_pin.markets.base import Government
from hark_pin.markets.bonds import BondMarket
from hark_pin.markets.cstw import CSTWMarket
from hark_pin.markets.krusell_smith import KrusellSmithMarket
from hark_pin.models.continuous.agent import PINContinuousTimeConsumerType
from hark_pin.models.epstein_zin.model import PINEpsteinZinConsumerType
from hark_pin.models.hours.model import PINHoursConsumerType
from hark_pin.models.krusell_smith.result import KrusellSmithResult
from hark_pin.models.tastes.model import PINKinkyPrefConsumerType, PINPrefShockConsumerType
from hark_pin.results.dynamics import HouseholdBlock, Transition
from hark_pin.results.equilibrium import BondEquilibrium, Calibration, Equilibrium
from hark_pin.results.simulation import SimulationResult
from hark_pin.results.stationarity import (
    StationarityReport,
    calc_income_variance,
    calc_perm_shk_second_moment,
)
from hark_pin.results.steady_state import SteadyState
from hark_pin.sweeps.sweep import sweep

_old_pickles.register_old_modules()

__version__ = "0.2.0"

__all__ = [
    "AccuracyWarning",
    "AiyagariMarket",
    "BondEquilibrium",
    "BondMarket",
    "CSTWMarket",
    "Calibration",
    "ConvergenceError",
    "Equilibrium",
    "Government",
    "HarkPinError",
    "HarkPinWarning",
    "HouseholdBlock",
    "HouseholdModel",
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
    "PINBequestWarmGlowConsumerType",
    "PINContinuousTimeConsumerType",
    "PINDeclaredConsumerType",
    "PINEpsteinZinConsumerType",
    "PINHoursConsumerType",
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
    "interpolate",
    "make_ar1_parameters",
    "make_neutral_dstn",
    "sweep",
]
