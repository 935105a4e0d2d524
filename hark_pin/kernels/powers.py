"""Powers of many numbers at once. The C library's takes them one by one, ten times as slowly."""

import math
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import lean_kernel

_MANTISSA, _BIAS = 52, 1023
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Highest order first: log2((1 + s) / (1 - s)) / s in powers of s**2, and 2**r in powers of r.
_LOG_SERIES = np.array([2.0 / ((2 * k + 1) * math.log(2.0)) for k in range(9, -1, -1)])
_EXP_SERIES = np.array([math.log(2.0) ** k / math.factorial(k) for k in range(12, -1, -1)])


@lean_kernel
def raise_to_minus(values: Array, power: float) -> None:
    """Overwrite values that are not negative with ``values ** -power``, for a positive power."""
    if power == 1.0:
        for i in range(values.size):
            values[i] = 1.0 / values[i]
    elif power == 2.0:
        for i in range(values.size):
            values[i] = 1.0 / (values[i] * values[i])
    elif power < 16.0 and power == math.floor(power):
        digits = int(power)
        for i in range(values.size):
            value = values[i]
            square = value * value
            low = (value if digits & 1 else 1.0) * (square if digits & 2 else 1.0)
            fourth = square * square
            values[i] = 1.0 / (
                low * (fourth if digits & 4 else 1.0) * (fourth**2 if digits & 8 else 1.0)
            )
    elif power == 0.5:
        for i in range(values.size):
            values[i] = 1.0 / np.sqrt(values[i])
    else:
        for i in range(values.size):
            # The value is 2**whole times a rest within a factor sqrt(2) of one.
            value, bits = values[i], np.float64(values[i]).view(np.int64)
            whole = (bits - _ROOT_HALF) >> _MANTISSA
            rest = np.int64(bits - (whole << _MANTISSA)).view(np.float64)
            s = (rest - 1.0) / (rest + 1.0)
            series: Any = 0.0
            for k in range(10):
                series = series * (s * s) + _LOG_SERIES[k]
            log = -power * (np.float64(np.int32(whole)) + s * series)
            log = min(max(log, -float(_BIAS)), _BIAS + 1.0)  # The two ends give zero and infinity.
            rounded, series = np.rint(log), 0.0
            for k in range(13):
                series = series * (log - rounded) + _EXP_SERIES[k]
            scale = np.int64((np.int32(rounded) + _BIAS) << _MANTISSA).view(np.float64)
            values[i] = series * scale if (value > 0.0) & (value < np.inf) else 1.0 / value
