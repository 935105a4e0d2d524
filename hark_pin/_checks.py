"""Validation of loose input, with messages that name the value and the fix."""

import difflib
import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from hark_pin._limits import get_limit
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, TooLargeError

_PROBABILITY_SLACK = 1e-8

_MEMORY_LIMITS = [Path("/sys/fs/cgroup", x) for x in ("memory.max", "memory/memory.limit_in_bytes")]


def as_numbers(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    exclusive: bool = False,
) -> Array:
    """Return a fresh float array whose entries are finite and lie between the bounds."""
    numbers = _convert(name, value)
    if numbers.size == 0:
        raise InvalidInputError(f"{name} is empty; give it at least one number.")
    only = numbers.ravel().tolist() if numbers.size == 1 else None
    for extreme in only or (float(numbers.min()), float(numbers.max())):
        inside = low < extreme < high if exclusive else low <= extreme <= high
        if not (inside and math.isfinite(extreme)):
            shown = value if value is None else extreme
            raise InvalidInputError(
                f"{name} must be {_describe_range(low, high, exclusive)}, but is {shown}."
            )
    return numbers


def as_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    exclusive: bool = False,
) -> float:
    if type(value) in (float, int) and max(low, -1e300) < value < min(high, 1e300):
        return float(value)
    numbers = as_numbers(name, value, low, high, exclusive=exclusive)
    if numbers.size != 1:
        raise InvalidInputError(f"{name} must be one number, but is {value!r}.")
    return float(numbers.item())


def as_count(name: str, value: Any, least: int = 1) -> int:
    number = as_number(name, value)
    if number != int(number) or number < least:
        raise InvalidInputError(
            f"{name} must be a whole number of at least {least}, but is {value!r}."
        )
    require_size(name, number)
    return int(value) if isinstance(value, int | np.integer) else int(number)


def require_size(name: str, size: float) -> None:
    if size > (limit := get_limit(name)):
        raise TooLargeError(f"{name} is {size:,.0f}, above the limit of {limit:,}; lower it.")


def as_labels(name: str, value: Any) -> Array:
    """Ages or states, given as whole numbers or as a mask of truth values over them."""
    if isinstance(value, set | frozenset):
        value = sorted(value)
    numbers = as_numbers(name, value, 0.0)
    if numbers.ndim == 1 and all(isinstance(x, bool | np.bool_) for x in value):
        # A column's index says which ages its entries are about.
        labels = value.index if isinstance(value, pd.Series) else np.arange(numbers.size)
        return as_numbers(f"The index of {name}", labels, 0.0)[numbers > 0.0]
    if (numbers % 1.0).any():
        raise InvalidInputError(f"{name} must hold whole numbers, but is {value!r:.60}.")
    return numbers


def in_index_order(name: str, value: Any) -> Any:
    """Refuse a column whose rows are shuffled, and line a square table's columns up with them."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    index = value.index
    if pd.api.types.is_integer_dtype(index) and not index.is_monotonic_increasing:
        raise InvalidInputError(
            f"{name} has its index in the order {index.tolist()!r:.60}, so its meaning is unclear. "
            "Call sort_index() to go by the index, or to_numpy() to go by position."
        )
    is_square = isinstance(value, pd.DataFrame) and set(value.columns) == set(index)
    return value[index] if is_square else value


def align(name: str, value: Any, other_name: str, other: Any) -> Any:
    """Put a column in the order of another's index, as pandas would pair them."""
    if not (isinstance(value, pd.Series) and isinstance(other, pd.Series)):
        return value
    if value.index.equals(other.index):
        return value
    if value.index.is_unique and other.index.is_unique and other.index.isin(value.index).all():
        return value[other.index]
    raise InvalidInputError(
        f"{name} and {other_name} have different indexes, so their rows cannot be paired. Take "
        "both from one table, or call to_numpy() on each to pair them by position."
    )


def as_flag(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_ | int) and value in (0, 1):
        return bool(value)
    raise InvalidInputError(f"{name} must be True or False, but is {value!r}.")


def as_probabilities(name: str, value: Any, slack: float = _PROBABILITY_SLACK) -> Array:
    """Return probabilities that sum to exactly one along the last axis."""
    probabilities = as_numbers(f"Each probability in {name}", value, 0.0)
    totals = probabilities.sum(axis=-1, keepdims=True)
    worst = float(totals.flat[np.abs(totals - 1.0).argmax()])
    if abs(worst - 1.0) > slack:
        raise InvalidInputError(
            f"The probabilities in {name} sum to {worst:.10g}; rescale them to sum to one."
        )
    return probabilities / totals


def as_fractions(name: str, value: Any) -> Array:
    fractions = as_numbers(name, value, 0.0)
    if fractions.max() > 1.0:
        raise InvalidInputError(
            f"{name} must be fractions between 0 and 1, but reach {fractions.max():g}; "
            "divide percentages by 100."
        )
    return fractions


def require_choice(what: str, name: Any, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones, and suggest the nearest."""
    choices = list(known)
    if isinstance(name, str) and name in choices:
        return
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    raise InvalidInputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def require_memory(size_in_bytes: float, what: str, fix: str) -> None:
    if size_in_bytes < 2**27:  # Asking the system costs more than a small solve.
        return
    available = min(psutil.virtual_memory().available, _find_room_in_container())
    if size_in_bytes > available:
        raise TooLargeError(
            f"{what} needs about {size_in_bytes / 2**30:,.1f} GiB of memory and "
            f"{available / 2**30:,.1f} GiB is free; {fix}."
        )


def _find_room_in_container() -> float:
    """psutil reports the host's memory, and not the limit of a container's control group."""
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # There is no such file, or it says "max".
            return max(int(path.read_text()) - psutil.Process().memory_info().rss, 0)
    return math.inf


def _convert(name: str, value: Any) -> Array:
    """numpy would parse text, drop masks and imaginary parts, and count dates."""
    try:
        if type(value) is np.ndarray and value.dtype.kind in "fiub":
            return np.array(value, dtype=float, order="C")
        if type(value) is float or (type(value) is list and set(map(type, value)) == {float}):
            return np.array(value)
        parts = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x) for x in parts):
            raise InvalidInputError(
                f"{name} has masked entries. Fill them, or drop them with compressed()."
            )
        raw = np.asarray(value)
        entries = raw.ravel().tolist() if raw.dtype.kind == "O" else []
        if any(x is pd.NA for x in entries):
            raise InvalidInputError(f"{name} has missing values. Fill them, or drop them.")
        if raw.dtype.kind not in "fiubO" or any(isinstance(x, str | bytes) for x in entries):
            raise TypeError
        return np.array(raw, dtype=float, order="C")
    except InvalidInputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(f"{name} must be numeric, but is {value!r:.80}.") from None


def _describe_range(low: float, high: float, exclusive: bool) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f"{'strictly ' if exclusive else ''}between {low:g} and {high:g}"
    if low == 0.0:
        return "finite and positive" if exclusive else "finite and not negative"
    if math.isfinite(low):
        return f"finite and {'above' if exclusive else 'at least'} {low:g}"
    return "finite"
