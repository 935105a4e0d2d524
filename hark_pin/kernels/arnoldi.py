"""The inner loop of GMRES."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel


@kernel
def orthogonalise(basis: Array, used: int, overlaps: Array) -> float:
    """Make row ``used`` a unit vector, orthogonal to those before it; return its length first."""
    new = basis[used]
    for row in range(used):
        old, overlap = basis[row], 0.0 * new[0]
        for k in range(new.size):
            overlap += old[k].conjugate() * new[k]
        for k in range(new.size):
            new[k] -= overlap * old[k]
        overlaps[row] = overlap
    square = 0.0
    for k in range(new.size):
        square += new[k].real ** 2 + new[k].imag ** 2
    length = np.sqrt(square)
    for k in range(new.size):
        new[k] *= 1.0 / length
    return length
