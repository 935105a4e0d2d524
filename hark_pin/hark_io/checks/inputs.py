"""Put an agent's loose parameters in the forms that HARK needs, or refuse them by name."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockMarkovConsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin._checks import as_count, as_number, as_numbers, in_index_order, require_size
from hark_pin._hark import Agent
from hark_pin.errors import InvalidInputError

_WHOLE = {"T_cycle": 1, "T_age": 1, "T_sim": 1, "T_retire": 0, "cycles": 0, "seed": 0}
_NUMBERS = ("CRRA", "DiscFac", "BoroCnstArt", "Rboro", "Rsave", "PermGroFacAgg", "PopGroFac")
MAY_VARY = ("DiscFac", "BoroCnstArt", "Rboro", "Rsave")  # HARK lists them as constant.
_MAY_BE_LISTS = ("UnempPrb", "IncUnemp", "RiskyAvg", "RiskyStd", "AdjustPrb")
_BY_PERIOD = ("LivPrb", "PermGroFac", "Rfree", "PermShkStd", "TranShkStd", "MrkvArray")


def tidy_value(agent: Agent, name: str, value: Any) -> Any:
    """An equal value that HARK can take. Names of the user's own are left alone."""
    default = agent.default_["params"].get(name)
    if value is None or not (_is_data(default) or name in (*_WHOLE, *_NUMBERS, *_BY_PERIOD)):
        return value
    if isinstance(default, bool):
        if not isinstance(value, Real | np.bool_):
            raise InvalidInputError(f"{name} must be True or False, but is {value!r:.60}.")
        return value
    if name in _WHOLE or (name.endswith("Count") and np.ndim(value) == 0):
        # HARK takes an infinite T_age for none.
        if name == "T_age" and isinstance(value, float) and value == np.inf:
            return value
        return as_count(name, value, _WHOLE.get(name, 0))
    value = _unwrap(name, value)
    if isinstance(value, pd.Series) and isinstance(default, list):
        return list(value)
    return _as_list(value) if _runs_over_periods(agent, name, default, value) else value


def _runs_over_periods(agent: Agent, name: str, default: Any, value: Any) -> bool:
    """Whether an array or a tuple stands where HARK takes only a list by period."""
    if not (isinstance(value, tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)):
        return False
    if isinstance(agent, MarkovConsumerType | AggShockMarkovConsumerType):
        return isinstance(default, list) and np.ndim(value) == np.ndim(default)
    return np.ndim(value) == 1 and (isinstance(default, list) or name in _MAY_BE_LISTS)


def _as_list(value: Any) -> list[Any]:
    return np.asarray(value).tolist() if np.ndim(value) == 1 else list(value)


def tidy_parameters(agent: Agent) -> None:
    """Tidy what was set as attributes. Only now is it known which parameters vary by period."""
    for name in (*agent.default_["params"], *_WHOLE, *_BY_PERIOD):
        if name in vars(agent):
            _replace(agent, name, tidy_value(agent, name, getattr(agent, name)))
    sort_by_variation(agent)
    for name in _NUMBERS if hasattr(agent, "time_vary") else ():
        value: Any = getattr(agent, name, None)
        is_list = name in agent.time_vary or isinstance(agent, AggShockMarkovConsumerType)
        if _holds_one(value) and not is_list:
            is_unlimited = name == "BoroCnstArt" and np.ravel(value)[0] in (None, -np.inf)
            _replace(agent, name, None if is_unlimited else as_number(name, value))
    for name in () if isinstance(agent, MarkovConsumerType) else ("LivPrb", "PermGroFac", "Rfree"):
        value = getattr(agent, name, None)
        if _is_column(value):
            _replace(agent, name, as_numbers(name, value).ravel().tolist())
    for one, other in (("cycles", "T_cycle"), ("PermShkCount", "TranShkCount")):
        sizes = getattr(agent, one, None), getattr(agent, other, None)
        if all(isinstance(size, int) for size in sizes):
            require_size(f"{one} * {other}", sizes[0] * sizes[1])  # type: ignore[operator]


def sort_by_variation(agent: Agent) -> None:
    """Tell HARK's solver which of those parameters vary by period, as their values show."""
    if not hasattr(agent, "time_vary") or isinstance(agent, AggShockMarkovConsumerType):
        return
    for name in MAY_VARY:
        if name not in (*agent.time_vary, *agent.time_inv) or not hasattr(agent, name):
            continue
        value = getattr(agent, name)
        size = len(value) if isinstance(value, list | tuple) or np.ndim(value) > 0 else 1
        if size not in (1, agent.T_cycle):  # It is refused, unless a solver of the user's takes it.
            continue
        if (varies := size > 1) and not isinstance(value, list):
            _replace(agent, name, list(value))
        joined, left = ("time_vary", "time_inv") if varies else ("time_inv", "time_vary")
        if name in getattr(agent, left):  # The lists are replaced, since copies may share them.
            setattr(agent, left, [x for x in getattr(agent, left) if x != name])
            setattr(agent, joined, list(dict.fromkeys([*getattr(agent, joined), name])))


def _replace(agent: Agent, name: str, value: Any) -> None:
    if value is not getattr(agent, name):
        setattr(agent, name, value)
        agent.parameters[name] = value


def _holds_one(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray | pd.Series) and np.size(value) == 1


def _is_column(value: Any) -> bool:
    """Whether each period's one number is wrapped in a list or an array of its own."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listed and len(value) > 0 and all(map(_holds_one, value))


def _is_data(default: Any) -> bool:
    while isinstance(default, list) and default:
        default = default[0]
    return isinstance(default, int | float | np.ndarray)


def _unwrap(name: str, value: Any) -> Any:
    """Plain numbers, lists and arrays for pandas' and masked ones; text and gaps are refused."""
    if isinstance(value, float | int) or value is None:
        return value
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {float, np.float64}:
            return value
        entries = [_unwrap(name, entry) for entry in value]
        return value if all(new is old for new, old in zip(entries, value)) else entries
    if isinstance(value, pd.Series | pd.DataFrame | np.ma.MaskedArray):
        numbers = as_numbers(name, in_index_order(name, value))
        by_period = isinstance(value, pd.Series) and name in _BY_PERIOD
        return pd.Series(numbers) if by_period else numbers
    is_text = isinstance(value, np.ndarray) and value.dtype.kind in "US"
    if is_text or isinstance(value, str | bytes | complex | set | dict) or value is pd.NA:
        raise InvalidInputError(f"{name} must be numeric, but holds {value!r:.60}.")
    return value
