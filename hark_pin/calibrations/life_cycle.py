"""The life cycle of Carroll, Slacalek, Tokuoka and White (2017)."""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin.agents.population import PINPopulation
from hark_pin.agents.types import PINIndShockConsumerType
from hark_pin.calibrations.overrides import split_overrides
from hark_pin.markets.base import StrictMarket

_QUARTERS, _FIRST_AGE, _RETIRING_AGE = 384, 24, 65
_LAST_AT_WORK = 4 * (_RETIRING_AGE - _FIRST_AGE) - 1
# For dropouts, high school and college.
_BIRTHS, _FIRST_INCOMES = (0.11, 0.55, 0.34), (5.0, 7.5, 12.0)
_CHANGES_AT_RETIREMENT = (-0.4399, -0.5586, -0.6894)
# An age, each group's annual growth of income, and each group's annual death rate; sampled from
# the profiles in econ-ark/DistributionOfWealthMPC.
_PROFILES = np.array(
    [
        (24, 0.0525, 0.0411, 0.0394, 0.00057, 0.00053, 0.00044),
        (27, 0.0452, 0.0409, 0.0381, 0.00066, 0.00058, 0.00048),
        (30, 0.0381, 0.0393, 0.0361, 0.00078, 0.00065, 0.00053),
        (33, 0.0313, 0.0364, 0.0335, 0.00094, 0.00075, 0.00059),
        (36, 0.0249, 0.0326, 0.0304, 0.00115, 0.00088, 0.00069),
        (39, 0.0188, 0.0279, 0.0268, 0.00152, 0.00112, 0.00087),
        (42, 0.0131, 0.0226, 0.0228, 0.00205, 0.00147, 0.00112),
        (45, 0.0078, 0.0169, 0.0185, 0.00276, 0.00193, 0.00147),
        (48, 0.0029, 0.0109, 0.0141, 0.00360, 0.00250, 0.00189),
        (51, -0.0015, 0.0049, 0.0095, 0.00458, 0.00318, 0.00242),
        (54, -0.0054, -0.0010, 0.0049, 0.00552, 0.00387, 0.00296),
        (57, -0.0088, -0.0066, 0.0003, 0.00667, 0.00475, 0.00368),
        (60, -0.0116, -0.0117, -0.0041, 0.00848, 0.00617, 0.00486),
        (63, -0.0139, -0.0160, -0.0084, 0.01085, 0.00812, 0.00650),
        (65, -0.0086, -0.0108, -0.0006, 0.01275, 0.00974, 0.00789),
        (70, -0.0086, -0.0108, -0.0006, 0.01973, 0.01594, 0.01337),
        (75, -0.0086, -0.0108, -0.0006, 0.03083, 0.02647, 0.02303),
        (80, -0.0086, -0.0108, -0.0006, 0.04842, 0.04430, 0.04001),
        (85, -0.0086, -0.0108, -0.0006, 0.07939, 0.07742, 0.07261),
        (90, -0.0086, -0.0108, -0.0006, 0.13052, 0.13539, 0.13175),
        (95, -0.0086, -0.0108, -0.0006, 0.20367, 0.22361, 0.22521),
        (100, -0.0086, -0.0108, -0.0006, 0.28122, 0.32084, 0.33095),
        (105, -0.0086, -0.0108, -0.0006, 0.37633, 0.42935, 0.44289),
        (110, -0.0086, -0.0108, -0.0006, 0.50361, 0.57457, 0.59268),
        (115, -0.0086, -0.0108, -0.0006, 0.67395, 0.76891, 0.79314),
        (119, -0.0086, -0.0108, -0.0006, 0.83950, 0.95778, 0.98797),
    ]
)


def make_cstw_life_cycle(
    DiscFac: float = 0.9814, DiscFacSpread: float = 0.0182, TypeCount: int = 7, **overrides: Any
) -> PINPopulation:
    """The life cycle of Carroll, Slacalek, Tokuoka and White (2017).

    Three education groups live for up to 384 quarters, each at several discount factors.
    The defaults are the published estimates for net worth, whose target is
    ``calibrate(AtoY=10.26, fit_spread=True)``. Incomes are in $1,000 a quarter, and age 0 is the
    first quarter of age 24. Growth and death rates are interpolated from every third to fifth
    year of the authors' profiles.

    Parameters
    ----------
    DiscFac, DiscFacSpread, TypeCount
        As in `PINPopulation.spread`. There are three types for each discount factor.
    **overrides
        Parameters of the agents, and ``progress``.

    Returns
    -------
    PINPopulation
    """
    progress, groups = overrides.pop("progress", True), []
    for group in range(len(_BIRTHS)):
        household = _describe(group) | {"seed": group, "progress": progress}
        parameters = split_overrides(StrictMarket, PINIndShockConsumerType, household, overrides)[0]
        for name in ("LivPrb", "PermGroFac", "PermShkStd", "TranShkStd", "Rfree"):
            parameters[name] = list(parameters[name]) * (
                _QUARTERS if len(parameters[name]) == 1 else 1
            )
        groups.append(PINIndShockConsumerType(**parameters))
    people = PINPopulation(groups, birth_weights=_BIRTHS, progress=progress)
    return people.spread("DiscFac", DiscFac, DiscFacSpread, TypeCount)


def _describe(group: int) -> dict[str, Any]:
    years, ages = _FIRST_AGE + np.arange(_QUARTERS) // 4, _PROFILES[:, 0]
    last_known_at_work = ages[ages < _RETIRING_AGE].max()
    held = np.where(years < _RETIRING_AGE, np.minimum(years, last_known_at_work), years)
    growth = (1.0 + np.interp(held, ages, _PROFILES[:, 1 + group])) ** 0.25
    growth[_LAST_AT_WORK] = 1.0 + _CHANGES_AT_RETIREMENT[group]
    # Death rates grow by a nearly constant factor a year.
    survival = (1.0 - np.exp(np.interp(years, ages, np.log(_PROFILES[:, 4 + group])))) ** 0.25
    survival[-1] = 0.0
    permanent = 0.00011342 * (np.linspace(24.0, 64.75, _LAST_AT_WORK) - 47.0) ** 2 + 0.01
    stretches = ((0.1, 0.12, 17), (0.12, 0.12, 17), (0.12, 0.075, 61), (0.074, 0.007, 68))
    transitory = np.concatenate([np.linspace(*stretch) for stretch in stretches])
    retired = (0, _QUARTERS - _LAST_AT_WORK)
    return {
        "cycles": 1,
        "T_cycle": _QUARTERS,
        "T_age": _QUARTERS,
        "T_retire": _LAST_AT_WORK,
        "CRRA": 1.01,
        "Rfree": [1.04**0.25],
        "LivPrb": survival.tolist(),
        "PermGroFac": growth.tolist(),
        "PermShkStd": np.sqrt(np.pad(permanent * 4.0 / 11.0, retired)).tolist(),
        "TranShkStd": np.sqrt(np.pad(transitory * 4.0, retired)).tolist(),
        "PermShkCount": 5,
        "TranShkCount": 5,
        "UnempPrb": 0.07,
        "IncUnemp": 0.15,
        "UnempPrbRet": 0.0005,
        "IncUnempRet": 0.0,
        "PopGroFac": 1.01**0.25,
        "PermGroFacAgg": 1.015**0.25,
        "pLogInitMean": float(np.log(_FIRST_INCOMES[group])),
        "pLogInitStd": 0.4,
        "kLogInitMean": float(np.log(0.5)),
        "kLogInitStd": 0.5,
    }
