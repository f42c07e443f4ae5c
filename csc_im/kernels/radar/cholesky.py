"""Cholesky's method solves normal equations in place, in the leading ``size`` rows of their arrays."""

import math

import numpy as np

from ..runtime.jit import step

ROUNDING = 1e-13  # This bounds the relative error of a sum over all subcarriers in double precision.


@step
def factorise(normal: np.ndarray, size: int) -> None:
    """Replace the lower triangle by its Cholesky factor.

    An unknown that the data do not determine gets an infinite pivot, so that the solution leaves it unchanged.
    """
    for a in range(size):
        diagonal = normal[a, a]
        for b in range(a + 1):
            rest = normal[a, b]
            for c in range(b):
                rest -= normal[a, c] * normal[b, c]
            if b < a:
                normal[a, b] = rest / normal[b, b]
            else:
                normal[a, a] = math.sqrt(rest) if rest > ROUNDING * diagonal else np.inf


@step
def solve_lower(factor: np.ndarray, size: int, vector: np.ndarray) -> float:
    """Solve by forward substitution in place, and return the result's squared length."""
    length = 0.0
    for a in range(size):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]
        length += vector[a] ** 2
    return length


@step
def solve_upper(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Solve by back substitution in place, with the factor's transpose."""
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]
