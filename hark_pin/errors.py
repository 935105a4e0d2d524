"""Every error and warning that the package raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_INSIDE = ("hark_pin.", "HARK.")
_Held = tuple[str, type["HarkPinWarning"]]  # a warning that has not been given
_collected: ContextVar[list[_Held] | None] = ContextVar("collected", default=None)


class HarkPinError(Exception):
    """Base class of every error that hark_pin raises."""


class InvalidInputError(HarkPinError, ValueError):
    """A parameter or argument has a value that makes no sense."""


class NotSolvedError(HarkPinError, ValueError):
    """The object has no solution, or its parameters changed after it was solved."""


class UnsupportedModelError(HarkPinError, ValueError, NotImplementedError):
    """The model or option is valid in HARK, but this method cannot follow it."""


class NoSolutionError(HarkPinError, ValueError):
    """The household problem has no solution at these parameters."""


class NoSteadyStateError(HarkPinError, ValueError):
    """Mean income or assets are infinite, or there is no unique stationary distribution."""


class NoEquilibriumError(HarkPinError, ValueError):
    """No price clears the market, or a calibration target is out of reach."""


class ConvergenceError(HarkPinError, RuntimeError):
    """An iteration stopped before it met its tolerance."""


class TooLargeError(HarkPinError, MemoryError):
    """The requested size is above a limit, or cannot fit in this machine's memory."""


class HarkPinWarning(UserWarning):
    """Base class of every warning that hark_pin gives."""


class AccuracyWarning(HarkPinWarning):
    """A grid, horizon or sample is too small for the result to be trusted."""


class InfiniteMomentWarning(HarkPinWarning):
    """A moment, or the variance of an estimator, is infinite."""


class TimingWarning(HarkPinWarning):
    """The result follows a timing rule of HARK's that the user may not intend."""


def _make_input_error(message: str, *kinds: type[Exception]) -> InvalidInputError:
    """An input error that code written for HARK, which raises other ``kinds``, still catches."""
    bases = tuple(kind for kind in kinds if not issubclass(InvalidInputError, kind))

    def reduce(_: Exception) -> tuple[object, ...]:
        return _make_input_error, (message, *bases)

    namespace = {"__reduce__": reduce, "__module__": __name__}
    return type("InvalidInputError", (InvalidInputError, *bases), namespace)(message)


def _warn(message: str, category: type[HarkPinWarning] = AccuracyWarning) -> None:
    """Warn, pointing at the first caller outside the package and HARK."""
    if (messages := _collected.get()) is not None:
        messages.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def _collect_warnings() -> Iterator[list[_Held]]:
    """Gather this thread's warnings instead of giving them; `catch_warnings` is not thread-safe."""
    messages: list[_Held] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
