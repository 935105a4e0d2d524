"""Seeded random households of every family, with plausible annual, quarterly or monthly values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

import hark_pin as pin

FAMILIES = (
    "basic",
    "life cycle",
    "persistent",
    "unemployment",
    "kinked",
    "natural limit",
    "zero income",
    "no deaths",
    "heavy tail",
    "last age",
)
PERIODS = {"annual": 1, "quarterly": 4, "monthly": 12}


@dataclass(frozen=True)
class Draw:
    seed: int
    family: str
    period: str
    kind: type
    parameters: dict[str, Any]

    def make_agent(self, **changes: Any) -> Any:
        return self.kind(**(self.parameters | {"progress": False} | changes))


def iterate_households(first_seed: int = 0) -> Iterator[Draw]:
    """Only those are left out whose mean assets are infinite, or who have no solution."""
    for seed in count(first_seed):
        draw = draw_household(seed)
        try:
            holds = draw.make_agent().check_stationarity().holds
            draw.make_agent(aGridCount=50).solve(compiled=True)
        except pin.NoSolutionError:
            continue
        except pin.ConvergenceError:
            pass
        if holds["finite_mean_income"] and holds["finite_mean_assets"]:
            yield draw


def draw_very_patient(seed: int) -> Draw:
    """Wealth has a Pareto index so near to one that its mean is only just finite."""
    draw = draw_household(len(FAMILIES) * seed + FAMILIES.index("heavy tail"))
    _set_tail_index(draw.parameters, np.random.default_rng(seed).uniform(1.02, 1.15))
    return replace(draw, family="very patient")


def draw_household(seed: int) -> Draw:
    rng = np.random.default_rng(seed)
    family, period = FAMILIES[seed % len(FAMILIES)], list(PERIODS)[seed % len(PERIODS)]
    per_year = PERIODS[period]
    parameters = _draw_common(rng, per_year)
    kind = _SPECIALISE[family](parameters, rng, per_year) or pin.PINIndShockConsumerType
    return Draw(seed, family, period, kind, parameters)


def _draw_common(rng: np.random.Generator, per_year: int) -> dict[str, Any]:
    def compound(low: float, high: float) -> float:
        return rng.uniform(low, high) ** (1.0 / per_year)

    parameters = {
        "cycles": 0,
        "CRRA": float(rng.choice([1.0, 2.0, rng.uniform(0.7, 6.0)])),
        "DiscFac": compound(0.88, 1.0),
        "Rfree": [compound(0.99, 1.06)],
        "LivPrb": [compound(0.95, 0.99)],
        "PermGroFac": [compound(0.99, 1.02)],
        "PermShkStd": [rng.uniform(0.02, 0.16) / per_year**0.5 * (rng.random() < 0.8)],
        "TranShkStd": [rng.uniform(0.05, 0.35)],
        "PermShkCount": int(rng.choice([3, 5, 7])),
        "TranShkCount": int(rng.choice([3, 5, 7])),
        "UnempPrb": rng.uniform(0.005, 0.08) * (rng.random() < 0.7),
        "IncUnemp": rng.uniform(0.1, 0.6),
        "BoroCnstArt": -rng.uniform(0.0, 0.6) * per_year * (rng.random() < 0.3),
        "NewbornTransShk": bool(rng.random() < 0.5),
        "kLogInitMean": float(rng.choice([-12.0, rng.uniform(-2.0, 1.0)])),
        "kLogInitStd": rng.uniform(0.0, 0.6),
    }
    if rng.random() < 0.3:
        parameters["constructors"] = {"IncShkDstn": pin.construct_gauss_hermite_income_process}
    return parameters


def _make_life_cycle(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> None:
    # Ten years of months keep the benchmark short.
    ages = per_year * int(rng.integers(30, 66) if per_year < 12 else rng.integers(8, 12))
    age = np.arange(ages) / ages
    retirement = int(0.65 * ages)
    working = np.arange(ages) < retirement
    growth = (1.0 + rng.uniform(0.0, 0.05) * (0.6 - age) * working) ** (1.0 / per_year)
    growth[retirement - 1] = rng.uniform(0.4, 0.9)
    survival = (1.0 - 0.002 * np.exp(4.5 * age)) ** (1.0 / per_year)
    survival[-1] = 0.0
    parameters.update(
        cycles=1,
        T_cycle=ages,
        T_age=ages,
        T_retire=retirement,
        UnempPrbRet=0.0005 * (rng.random() < 0.5),
        IncUnempRet=0.0,
        LivPrb=survival.tolist(),
        PermGroFac=growth.tolist(),
        Rfree=parameters["Rfree"] * ages,
        PermShkStd=(parameters["PermShkStd"][0] * working).tolist(),
        TranShkStd=(parameters["TranShkStd"][0] * working).tolist(),
        PermShkCount=3,
        BoroCnstArt=None if rng.random() < 0.2 else parameters["BoroCnstArt"],
    )


def _make_persistent(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> type:
    for name in ("UnempPrb", "IncUnemp", "constructors"):
        parameters.pop(name, None)
    parameters.update(PermShkCount=3, TranShkCount=3)
    if rng.random() < 0.5:
        parameters.update(LivPrb=[1.0], PermShkStd=[0.0], TranShkStd=[0.0], PermGroFac=[1.0])
    process = (rng.uniform(0.7, 0.98) ** (1.0 / per_year), rng.uniform(0.2, 0.7))
    parameters.update(pin.make_ar1_parameters(*process, int(rng.choice([3, 5, 7])), **parameters))
    return pin.PINMarkovConsumerType


def _make_unemployment(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> type:
    parameters.pop("constructors", None)
    for name in ("Rfree", "LivPrb", "PermGroFac"):
        parameters[name] = [np.full(2, parameters[name][0])]
    parameters.update(
        PermShkStd=np.array([[0.0, parameters["PermShkStd"][0]]]),
        TranShkStd=np.array([[0.0, parameters["TranShkStd"][0]]]),
        UnempPrb=np.array([rng.uniform(0.7, 0.95), 0.0]),
        IncUnemp=np.full(2, parameters["IncUnemp"]),
        Mrkv_p11=[rng.uniform(0.1, 0.4) ** (1.0 / per_year)],
        Mrkv_p22=[rng.uniform(0.85, 0.97) ** (1.0 / per_year)],
        PermShkCount=3,
    )
    return pin.PINMarkovConsumerType


def _make_kinked(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> type:
    saving = parameters.pop("Rfree")[0]
    parameters.update(
        Rsave=saving,
        Rboro=saving * rng.uniform(1.01, 1.2) ** (1.0 / per_year),
        BoroCnstArt=None if rng.random() < 0.6 else -rng.uniform(0.1, 1.0) * per_year,
    )
    return pin.PINKinkedRconsumerType


def _make_natural(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> None:
    parameters["BoroCnstArt"] = None


def _make_zero_income(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> None:
    parameters.update(IncUnemp=0.0, UnempPrb=10.0 ** rng.uniform(-3.3, -1.2))


def _make_immortal(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> None:
    parameters.update(LivPrb=[1.0], PermGroFac=[1.0], Rfree=[1.04 ** (1.0 / per_year)])
    impatience = 10.0 ** rng.uniform(-3.5, -1.3) / per_year
    parameters["DiscFac"] = (1.0 - impatience) / parameters["Rfree"][0]


def _make_heavy_tail(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> None:
    """Wealth has a Pareto index between 1.15 and 2.5."""
    parameters.update(Rfree=[1.07 ** (1.0 / per_year)], PermGroFac=[1.0])
    _set_tail_index(parameters, rng.uniform(1.15, 2.5))


def _set_tail_index(parameters: dict[str, Any], index: float) -> None:
    survival, gross = parameters["LivPrb"][0], parameters["Rfree"][0]
    parameters["DiscFac"] = survival ** (-parameters["CRRA"] / index) / (gross * survival)


def _make_last_age(parameters: dict[str, Any], rng: np.random.Generator, per_year: int) -> None:
    parameters["T_age"] = per_year * int(rng.integers(20, 101))


_SPECIALISE = {
    "basic": lambda *_: None,
    "life cycle": _make_life_cycle,
    "persistent": _make_persistent,
    "unemployment": _make_unemployment,
    "kinked": _make_kinked,
    "natural limit": _make_natural,
    "zero income": _make_zero_income,
    "no deaths": _make_immortal,
    "heavy tail": _make_heavy_tail,
    "last age": _make_last_age,
}
