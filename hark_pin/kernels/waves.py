"""Sums of a variable at many complex powers, each found from the last by one product."""

from hark_pin._types import Array
from hark_pin.kernels.jit import lean_kernel


@lean_kernel
def sum_powers(terms: Array, turns: Array, points: Array, weights: Array, out: Array) -> None:
    """Fill ``out[part, measure, n, atom]`` with the sum over points of a product.

    It is ``weights[measure, atom, i] * points[n, i] * terms[atom, i] * turns[atom, i]**n``. A first
    axis holds the real and the imaginary part of each complex array. The terms are spoilt.
    """
    for atom in range(terms.shape[1]):
        real, imaginary = terms[0, atom], terms[1, atom]
        cosine, sine = turns[0, atom], turns[1, atom]
        for n in range(points.shape[1]):
            x, y = points[0, n], points[1, n]
            for measure in range(len(weights)):
                weight, first, second = weights[measure, atom], 0.0, 0.0
                for i in range(real.size):
                    first += weight[i] * (real[i] * x[i] - imaginary[i] * y[i])
                    second += weight[i] * (real[i] * y[i] + imaginary[i] * x[i])
                out[0, measure, n, atom], out[1, measure, n, atom] = first, second
            for i in range(real.size):
                turned = real[i] * cosine[i] - imaginary[i] * sine[i]
                imaginary[i] = real[i] * sine[i] + imaginary[i] * cosine[i]
                real[i] = turned
