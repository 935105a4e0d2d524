"""Methods that were patched onto one agent. A copy's would go on acting on the original."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

from hark_pin._hark import Agent

_NOT_PATCHES = ("HARK.", "hark_pin.")


def adopt_patches(twin: Agent, agent: Agent) -> Agent:
    """Make the patches of a copy of the agent act on that copy, and return it."""
    for name, value in vars(agent).items():
        if callable(value) and callable(getattr(type(agent), name, None)):
            vars(twin)[name] = _redirect(value, agent, twin, {})
    return twin


def _redirect(item: Any, agent: Agent, twin: Agent, made: dict[int, Any]) -> Any:
    """The item, with the twin wherever it names the agent."""

    def redirect(other: Any) -> Any:
        return _redirect(other, agent, twin, made)

    if item is agent or id(item) in made:
        return made.get(id(item), twin)
    if isinstance(item, MethodType) and item.__self__ is agent:
        is_inherited = getattr(type(agent), item.__name__, None) is item.__func__
        return MethodType(item.__func__ if is_inherited else redirect(item.__func__), twin)
    if isinstance(item, partial):
        named = {name: redirect(x) for name, x in item.keywords.items()}
        return partial(redirect(item.func), *map(redirect, item.args), **named)
    if not isinstance(item, FunctionType) or str(item.__module__).startswith(_NOT_PATCHES):
        return item
    scope, cells = dict(item.__globals__), tuple(CellType() for _ in item.__closure__ or ())
    copied = made[id(item)] = FunctionType(item.__code__, scope, item.__name__, None, cells)
    scope |= {x: redirect(scope[x]) for x in item.__code__.co_names if x in scope}
    for cell, old in zip(cells, item.__closure__ or ()):
        with suppress(ValueError):  # It is not yet filled.
            cell.cell_contents = redirect(old.cell_contents)
    copied.__defaults__ = tuple(map(redirect, item.__defaults__ or ()))
    copied.__kwdefaults__ = {x: redirect(y) for x, y in (item.__kwdefaults__ or {}).items()}
    return copied
