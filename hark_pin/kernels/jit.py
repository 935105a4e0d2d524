"""The one way in which loops are compiled."""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import Compiler

from hark_pin._progress import compiling
from hark_pin.kernels.precompile import start_background_compiler

# Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = hashlib.blake2b(_SOURCE, digest_size=4).hexdigest()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes so many objects that Python would search all of HARK's for garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _AnnouncedCompiler(Compiler):
    """numba runs it only for what is not in the cache."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        with compiling(), _without_collecting():
            return super().compile_extra(func)


class _HelpedCompiler(_AnnouncedCompiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        start_background_compiler()
        return super().compile_extra(func)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """A kernel fills arrays and never returns one, which would turn Ctrl-C into SystemError."""
    # numba names its cache after the function, and would miss a change in another file's kernel.
    function.__qualname__, options = f"{function.__name__}_{_VERSION}", _OPTIONS | options
    try:
        return numba.njit(cache=True, pipeline_class=_HelpedCompiler, **options)(function)
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return numba.njit(pipeline_class=_AnnouncedCompiler, **options)(function)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """One that allocates nothing. It counts no references, so it compiles and runs sooner."""
    return kernel(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A lean kernel that only other kernels may call: Python has no way into it."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True)
