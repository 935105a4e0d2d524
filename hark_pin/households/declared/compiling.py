"""Compile a model's step into the engine's loop, and cache it under all that it depends on."""

from __future__ import annotations

import hashlib
import operator
import re
from collections import namedtuple
from collections.abc import Callable, Sequence
from itertools import chain
from keyword import iskeyword
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import Compiler, run_frontend
from numba.extending import overload

from hark_pin.errors import InvalidInputError
from hark_pin.households.declared.declaration import Declaration
from hark_pin.kernels import declared
from hark_pin.kernels.jit import lean_kernel

_LIBRARIES = ("hark_pin.kernels", "math", "numba", "numpy", "scipy")
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False}
_loops: dict[str, Callable[..., None]] = {}


def compile_step(model: Declaration, plan_names: tuple[str, ...]) -> Callable[..., None]:
    """`take_steps` for one model. A change in any function or number that it uses makes another."""
    if bad := [x for x in plan_names if not str(x).isidentifier() or iskeyword(x) or x[0] == "_"]:
        raise InvalidInputError(f"backward returns {bad[0]!r}, which cannot name an attribute.")
    sizes = {"STATES": len(model.states) + 1, "FIELDS": len(model.fields)}
    sizes["OUTPUTS"] = len(model.results) - 1
    described = repr((plan_names, sizes, _describe(model.step, set())))
    key = hashlib.blake2b(described.encode(), digest_size=8).hexdigest()
    if key not in _loops:
        fields = ", ".join(f"plans[{n}, state]" for n in range(len(plan_names)))
        scope = {"Plan": namedtuple("Plan", plan_names)}  # type: ignore[misc]
        make_plan = eval(f"lambda plans, state: Plan({fields})", scope)
        own = sizes | {"step": _jit(model.step, key), "make_plan": _jit(make_plan, key)}
        loop = FunctionType(declared.take_steps.__code__, vars(declared) | own, f"take_steps_{key}")
        _loops[key] = lean_kernel(loop)
    return _loops[key]


def explain_numba(error: Exception) -> InvalidInputError:
    if isinstance(error, KeyError):  # That is how numba reports a field that a record lacks.
        return InvalidInputError(
            f"numba cannot compile step: it uses the name {error}, which the model does not have. "
            "Check its spelling, or add it to expected, outputs or parameters."
        )
    return InvalidInputError(
        f"numba cannot compile step: {_find_cause(str(error))} It takes one household at a time, "
        "and may use numbers, loops, math, interpolate and functions that keep to the same; it can "
        "make no new array."
    )


def _find_cause(report: str) -> str:
    """The first reason in numba's report, with the line of the user's that it shows."""
    lines = [x.strip() for x in re.sub(r"\x1b\[[0-9;]*m", "", report).splitlines() if x.strip()]
    reason = next(x for x in lines if not x.startswith("Failed in")).rstrip(".:")
    shown = (before for before, x in zip(lines, lines[1:]) if x == "^")
    return f"{reason}, in `{line}`." if (line := next(shown, None)) else f"{reason}."


def _unwrap(value: Any) -> Any:
    """The function behind one of the user's that numba has wrapped."""
    inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    is_theirs = isinstance(inner, FunctionType) and not str(inner.__module__).startswith(_LIBRARIES)
    return inner if is_theirs else None


def _list_names(code: CodeType) -> list[str]:
    inner = (_list_names(x) for x in code.co_consts if isinstance(x, CodeType))
    return [*code.co_names, *chain.from_iterable(inner)]


def _describe(value: Any, seen: set[int], names: Sequence[str] = ()) -> Any:
    """numba freezes the globals that a function reads, so they count as much as its code."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, [_describe(x, seen) for x in value.co_consts]
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, tuple):
        return repr(value), [_describe(x, seen) for x in value]
    if isinstance(value, ModuleType) and not value.__name__.startswith(_LIBRARIES):
        scope = {} if id(value) in seen else vars(value)
        return [_describe(scope[x], seen | {id(value)}, names) for x in names if x in scope]
    if (function := _unwrap(value)) is None or id(function) in seen:
        return getattr(value, "__name__", None) or repr(value)
    names, scope = _list_names(function.__code__), function.__globals__
    used = [function.__code__, function.__defaults__, *(scope[x] for x in names if x in scope)]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    return [_describe(x, seen | {id(function)}, names) for x in used]


def _jit(value: Any, key: str, depth: int = 8) -> Any:
    """A compiled copy of a function of the user's, which calls compiled copies of the others."""
    if (function := _unwrap(value)) is None or depth == 0:
        return value
    scope, code = function.__globals__, function.__code__
    called = {x: _jit(scope[x], key, depth - 1) for x in _list_names(code) if x in scope}
    cells = tuple(
        CellType(_jit(x.cell_contents, key, depth - 1)) for x in function.__closure__ or ()
    )
    # A cached loop imports each function's module by name, and the user's may be gone by then.
    scope = scope | called | {"__name__": __name__}
    copied = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
    copied.__qualname__ = f"{function.__name__}_{key}"
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options, pipeline_class=_StepCompiler)(copied)


def _power(base: Any, power: Any) -> Any:
    return base**power


def _whole_power(base: Any, power: Any) -> Any:
    if power < 0:  # numba would round the answer to zero.
        raise InvalidInputError(
            "In step, a whole number is raised to a negative whole power, which numba cannot do. "
            "Write the base as a float, as in 2.0**-n."
        )
    return base**power


@overload(_power, jit_options=_OPTIONS, strict=False)
def _choose_power(base: Any, power: Any) -> Any:
    if isinstance(base, numba.types.Integer) and isinstance(power, numba.types.Integer):
        return _whole_power
    are_floats = base == power == numba.float64
    return (lambda base, power: declared.raise_to(base, power)) if are_floats else _power


class _StepCompiler(Compiler):
    """It puts `raise_to` for ``**``, which is otherwise half of the time of a simple step."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        code = run_frontend(func)
        for block in code.blocks.values():
            for operation in block.find_exprs("binop"):
                operation.fn = _power if operation.fn is operator.pow else operation.fn
        return self.compile_ir(code)
