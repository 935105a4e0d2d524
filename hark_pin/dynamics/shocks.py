"""What can be shocked: a parameter, that parameter in one Markov state, or one transition."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hark_pin._types import Array

Shock = str | tuple[Any, ...]  # name, (name, state), or ("MrkvArray", from, to)
Shifts = Mapping[Shock, float | Array]


def get_name(shock: Shock) -> str:
    return shock if isinstance(shock, str) else shock[0]


def make_label(shock: Shock) -> str:
    return shock if isinstance(shock, str) else "_".join(map(str, shock))


def list_dated_shifts(paths: Mapping[Shock, Array], least: int = 0) -> list[Shifts]:
    """The shifts at each date, up to the last at which there is one."""
    dates = max([least, *(1 + np.nonzero(x)[0].max(initial=-1) for x in paths.values())])
    return [{shock: path[date] for shock, path in paths.items()} for date in range(dates)]


def pad_path(path: Array, dates: int) -> Array:
    return np.concatenate([path, np.zeros((dates - len(path), *path.shape[1:]))])
