"""What an agent's own code and solver read, found from the agent and not from a list of types."""

from __future__ import annotations

import dis
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from hashlib import blake2b
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from hark_pin._hark import Agent

_LIBRARIES = {"HARK", "hark_pin", "numpy", "scipy", "pandas", "numba", "matplotlib", "xarray"}
_LIBRARIES |= sys.stdlib_module_names - {"__main__", "test"}
# They set how finely the problem is solved, or how it is simulated, and not what it is.
_SETTINGS = {"aXtraGrid", "vFuncBool", "CubicBool", "tolerance", "verbose", "quiet", "progress"}
_SETTINGS |= {"RNG", "seed", "neutral_measure", "AgentCount", "T_sim", "track_vars", "parameters"}
_DEEPEST = 4  # How far into an object its attributes are compared.


def get_arguments(function: Any) -> tuple[str, ...]:
    """The names that HARK passes to a solver or a constructor."""
    if isinstance(function, list | tuple):  # A solver for each period.
        return tuple(dict.fromkeys(name for entry in function for name in get_arguments(entry)))
    if hasattr(function, "solver_args"):
        return tuple(function.solver_args)
    code = getattr(function, "__code__", None)
    return () if code is None else code.co_varnames[: code.co_argcount]


def list_own_names(agent: Agent, methods: Iterable[str] | None = None) -> set[str]:
    """The names in the user's own code: in some methods and all that they call, or anywhere."""
    owners = _list_owners(agent)
    if methods is None:
        roots = [x for owner in owners for x in owner.values()] + list(agent.constructors.values())
        return _gather_names(roots)
    found, names = set[str](), set(methods)
    while new := names - found:
        found |= new
        names |= _gather_names(x[name] for x in owners for name in new if name in x)
    return found - set(methods)


def list_own_methods(agent: Agent) -> set[str]:
    members = (item for owner in _list_owners(agent) for item in owner.items())
    return {name for name, x in members if isinstance(_unwrap(x), FunctionType)}


def _list_owners(agent: Agent) -> list[Mapping[str, Any]]:
    return [vars(agent), *(vars(x) for x in type(agent).__mro__ if is_own(x))]


@cache
def list_class_names(kind: type) -> frozenset[str]:
    """Every attribute and string in HARK's methods and ours, and in their helpers beside them."""
    waiting = [_unwrap(x) for base in kind.__mro__ for x in vars(base).values()]
    names, seen = set(dir(kind)), set()
    while waiting:
        function = waiting.pop()
        if not isinstance(function, FunctionType) or function in seen or is_own(function):
            continue
        seen.add(function)
        mentioned = set(_walk(function.__code__))
        helpers = [function.__globals__.get(name) for name in mentioned]
        waiting += [x for x in helpers if getattr(x, "__module__", None) == function.__module__]
        waiting.append(getattr(function, "__wrapped__", None))
        # Our methods take it as an argument, and never read it from the agent.
        is_ours = str(function.__module__).startswith("hark_pin.")
        names |= mentioned - {"UpdatePrb"} if is_ours else mentioned
    return frozenset(names)


def digest_solver_inputs(agent: Agent, compiled: bool) -> dict[str, Any]:
    """What the solution depends on. The compiled solver's own inputs are its `Household`."""
    written = {name for kind in type(agent).__mro__ if is_own(kind) for name in _list_writes(kind)}
    names = (list_own_names(agent, ["pre_solve"]) & set(vars(agent))) - written
    if not compiled:
        names |= {"solve_one_period", *get_arguments(agent.solve_one_period)}
    if getattr(agent, "cycles", 0):  # The terminal solution is built anew for each solve.
        names |= set(get_arguments(agent.constructors.get("solution_terminal")))
    kept = names - _SETTINGS - {"solution_next", "solution", "solution_terminal", "constructors"}
    return digest_attributes(agent, sorted(kept))


def digest_own_inputs(agent: Agent) -> dict[str, Any]:
    """The parameters that any code of the user's reads, its simulation steps included."""
    kind: Any = type(agent)
    written = {name for base in kind.__mro__ if is_own(base) for name in _list_writes(base)}
    given = {*agent.parameters, *(x for base in kind.__mro__ if is_own(base) for x in vars(base))}
    names = (list_own_names(agent) & given) - written - _SETTINGS - {"solution_terminal"}
    return {name: digest(getattr(agent, name, None)) for name in sorted(names | {"state_grids"})}


def digest_attributes(agent: Agent, names: Iterable[str]) -> dict[str, Any]:
    return {name: digest(getattr(agent, name, None), _DEEPEST) for name in names}


def digest(value: Any, depth: int = 0) -> Any:
    """What tells plain data and distributions apart; to a ``depth``, functions and objects too."""
    if value is None or isinstance(value, int | float | str):
        return "NaN" if value != value else value
    if isinstance(value, list | tuple | np.ndarray | np.number):
        with suppress(TypeError, ValueError):
            return blake2b(np.array(value, dtype=float).tobytes(), digest_size=8).digest()
        return tuple(digest(entry, depth) for entry in value)  # type: ignore[union-attr]
    if hasattr(value, "pmv"):
        return digest(value.pmv), digest(value.atoms)
    if hasattr(value, "dstns"):
        return digest(value.dstns, depth)
    return _digest_object(value, depth - 1) if depth else None


def _digest_object(value: Any, depth: int) -> Any:
    if isinstance(value, partial):
        value = {"function": value.func, "args": value.args, **value.keywords}
    elif isinstance(value, FunctionType):
        if not is_own(value):
            return value.__name__
        numbers = [x for x in value.__code__.co_consts if isinstance(x, float)]
        held = [x for x in _list_cells(value) if not hasattr(x, "solve_one_period")]
        value = {value.__name__: sorted(numbers), "defaults": value.__defaults__, "cells": held}
    elif not isinstance(value, Mapping):
        value = {x: y for x, y in getattr(value, "__dict__", {}).items() if x[0] != "_"}
    return tuple((str(key), digest(entry, depth)) for key, entry in value.items())


def _gather_names(roots: Iterable[Any]) -> set[str]:
    """Follow the user's functions, classes and objects to all that they can call."""
    names, waiting, seen = set[str](), list(roots), dict[int, Any]()
    while waiting:
        item = _unwrap(waiting.pop())
        if callable(item) and hasattr(item, "__wrapped__") and id(item) not in seen:
            waiting.append(item.__wrapped__)
        if id(item) in seen or not is_own(item):
            continue
        seen[id(item)] = item
        if isinstance(item, FunctionType):
            names |= (own := set(_walk(item.__code__)))
            near = [item.__globals__.get(name) for name in own] + _list_cells(item)
            modules = [x for x in near if isinstance(x, ModuleType) and is_own(x)]
            waiting += [vars(module).get(name) for module in modules for name in own]
            waiting += [*near, *(item.__defaults__ or ())]
        elif isinstance(item, type):
            if not hasattr(item, "solve_one_period") and not hasattr(item, "default_"):
                waiting += [member for base in item.__mro__ for member in vars(base).values()]
        elif not isinstance(item, ModuleType):
            waiting.append(type(item))
    return names


def _unwrap(member: Any) -> Any:
    """The function behind a method, a property, a partial or a compiled function."""
    if isinstance(member, partial):
        return _unwrap(member.func)
    if isinstance(member, property):
        return member.fget
    if callable(member) or isinstance(member, classmethod):
        return getattr(member, "__func__", None) or getattr(member, "py_func", member)
    return member


def is_own(item: Any) -> bool:
    if isinstance(item, ModuleType):
        module = item.__name__
    elif isinstance(item, FunctionType):
        module = item.__globals__.get("__name__", "__main__")
    else:
        module = (item if isinstance(item, type) else type(item)).__module__
    return str(module).partition(".")[0] not in _LIBRARIES


def _list_cells(function: Callable[..., Any]) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It is not yet filled.
            found.append(cell.cell_contents)
    return found


def _walk(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _walk(constant)
        for text in constant if isinstance(constant, tuple | frozenset) else (constant,):
            if isinstance(text, str):
                yield text


@cache
def _list_writes(kind: type) -> frozenset[str]:
    """The attributes that a class's methods set after it is made: results, and not inputs."""
    methods = [x for name, x in vars(kind).items() if name != "__init__"]
    steps = (y for x in methods if isinstance(x, FunctionType) for y in dis.get_instructions(x))
    return frozenset(step.argval for step in steps if step.opname == "STORE_ATTR")
