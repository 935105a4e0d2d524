"""The table of what each household supports, from what the package declares about an example."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsWealthUtilityModel import WealthUtilityConsumerType
from HARK.distributions import DiscreteDistributionLabeled

import hark_pin as pin
from docs.extensions.tables import make_list_table
from hark_pin.hark_io.checks.family import can_compile, list_limitations
from hark_pin.hark_io.read.solutions import has_known_utility
from hark_pin.hark_io.stationary import read_lives
from hark_pin.households.support import AGGREGATE_RISK, CONTINUOUS_TIME, GIVEN_RULE, Tool


class OwnSolver(pin.NeutralMeasureMixin, WealthUtilityConsumerType):
    pass


class OwnSteps(pin.PINIndShockConsumerType):
    def get_shocks(self) -> None:
        super().get_shocks()
        self.shocks["TranShk"] += 0.1

    def get_poststates(self) -> None:
        super().get_poststates()
        self.state_now["yNrm"] = self.shocks["TranShk"]


class Declared(pin.PINDeclaredConsumerType):
    household_model = pin.PINHoursConsumerType.household_model


def _make_rule() -> pin.ScalingModel:
    def save(state: dict[str, Any], shocks: dict[str, Any]) -> dict[str, Any]:
        return {"a": 0.5 * state["a"] / shocks["PermShk"] + 1.0}

    shocks = DiscreteDistributionLabeled(
        np.full(2, 0.5), np.array([[0.9, 1.1]]), var_names=["PermShk"]
    )
    return pin.ScalingModel({"a": np.linspace(0.0, 3.0, 41)}, shocks, save, {"a": 0.0}, 0.9)


def _by_period(*survival: float) -> dict[str, Any]:
    usual = {"Rfree": 1.03, "PermGroFac": 1.0, "PermShkStd": 0.1, "TranShkStd": 0.1}
    lists = {name: [value] * len(survival) for name, value in usual.items()}
    return lists | {"LivPrb": list(survival), "T_cycle": len(survival)}


def _small(kind: type, **parameters: Any) -> Callable[[], Any]:
    small = {"cycles": 0, "PermShkCount": 3, "TranShkCount": 3, "LivPrb": [0.9], "CRRA": 2.0}
    return partial(kind, **small | {"aGridTolerance": 1e-2} | parameters)


_RISKY = {"sim_common_Rrisky": False, "RiskyCount": 3, "ShareCount": 11, "RiskyStd": 0.2}
_BEQUEST = {"BeqMPC": 0.3, "BeqInt": 0.3}
_KINK = {"BoroCnstArt": -0.1}
_TASTES = {"PrefShkCount": 3, "PrefShk_tail_N": 0}

ROWS: dict[str, Callable[[], Any]] = {
    "PINIndShockConsumerType": _small(pin.PINIndShockConsumerType),
    "The same, over a life that ends": _small(
        pin.PINIndShockConsumerType, cycles=1, **_by_period(0.99, 0.98, 0.95, 0.9, 0.0)
    ),
    "The same, over seasons": _small(pin.PINIndShockConsumerType, **_by_period(0.9, 0.9)),
    "PINNewKeynesianConsumerType": _small(pin.PINNewKeynesianConsumerType),
    "PINMarkovConsumerType": _small(pin.PINMarkovConsumerType, LivPrb=[np.full(2, 0.9)]),
    "PINKinkedRconsumerType": _small(pin.PINKinkedRconsumerType, **_KINK),
    "PINHoursConsumerType": _small(pin.PINHoursConsumerType),
    "PINEpsteinZinConsumerType": _small(pin.PINEpsteinZinConsumerType, EIS=1.5),
    "PINBequestWarmGlowConsumerType": _small(pin.PINBequestWarmGlowConsumerType, **_BEQUEST),
    "PINRiskyAssetConsumerType": _small(pin.PINRiskyAssetConsumerType, **_RISKY),
    "PINPortfolioConsumerType": _small(pin.PINPortfolioConsumerType, **_RISKY),
    "PINPrefShockConsumerType": _small(pin.PINPrefShockConsumerType, **_TASTES),
    "PINKinkyPrefConsumerType": _small(pin.PINKinkyPrefConsumerType, **_TASTES, **_KINK),
    "PINLaborIntMargConsumerType": _small(pin.PINLaborIntMargConsumerType),
    "PINDeclaredConsumerType": _small(Declared),
    "Your own solver, as for wealth in utility": _small(OwnSolver, WealthShare=0.05),
    "Your own simulation steps": _small(OwnSteps),
    "PINContinuousTimeConsumerType": pin.PINContinuousTimeConsumerType,
    "ScalingModel": _make_rule,
    "PINAggShockConsumerType": pin.PINAggShockConsumerType,
    "PINAggShockMarkovConsumerType": pin.PINAggShockMarkovConsumerType,
}
COLUMNS = {
    "Steady state": Tool.STEADY_STATE,
    "MPCs": Tool.MPC,
    "Welfare": Tool.WELFARE,
    "Jacobians, paths, cheques": Tool.DYNAMICS,
    "Fits": Tool.CALIBRATION,
    "Markets": Tool.MARKET,
    "Compiled simulation": Tool.BUDGET,
}


def find_support(model: Any) -> dict[str, bool]:
    if isinstance(model, pin.ScalingModel):
        limitations, is_compiled = [GIVEN_RULE], False
    else:
        limitations, is_compiled = list_limitations(model), can_compile(model)
        if not {AGGREGATE_RISK, CONTINUOUS_TIME} & set(limitations):
            limitations = list_limitations(model, read_lives(model))
    ruled_out = {tool for limitation in limitations for tool in limitation.tools}
    ruled_out |= {Tool.BUDGET} if Tool.GIVEN_INCOME in ruled_out else set()
    if not ruled_out & {Tool.WELFARE, Tool.MPC} and not has_known_utility(model):
        ruled_out.add(Tool.WELFARE)
    found = {title: tool not in ruled_out for title, tool in COLUMNS.items()}
    return found | {"Compiled solver": is_compiled}


def make_table() -> str:
    rows = {label: find_support(make()) for label, make in ROWS.items()}
    table = [["Household", *next(iter(rows.values()))]]
    for label, cells in rows.items():
        table.append([_link(label), *("Yes" if cell else "No" for cell in cells.values())])
    return make_list_table(table, "compact")


def _link(label: str) -> str:
    """A class goes by the middle of its name, which keeps the table narrow."""
    short = re.sub(r"^PIN|[Cc]onsumerType$", "", label)
    return f":class:`{short} <hark_pin.{label}>`" if hasattr(pin, label) else label


def _fill_in(app: Any, page: str, source: list[str]) -> None:
    if ".. support-table" in source[0]:
        with np.errstate(all="ignore"):  # HARK's model of labour divides by zero.
            source[0] = source[0].replace(".. support-table", make_table())


def setup(app: Any) -> None:
    app.connect("source-read", _fill_in)
