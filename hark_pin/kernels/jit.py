"""The one way in which loops are compiled."""

import hashlib
from collections.abc import Callable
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


class _AnnouncedCompiler(Compiler):
    """numba runs it only for what is not in the cache."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        with compiling():
            return super().compile_extra(func)


class _HelpedCompiler(_AnnouncedCompiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        start_background_compiler()
        return super().compile_extra(func)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel fills arrays and never returns one, which would turn Ctrl-C into SystemError."""
    # numba names its cache after the function, and would miss a change in another file's kernel.
    function.__qualname__ = f"{function.__name__}_{_VERSION}"
    try:
        return numba.njit(cache=True, pipeline_class=_HelpedCompiler, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return numba.njit(pipeline_class=_AnnouncedCompiler, **_OPTIONS)(function)
