"""How many index combinations there are, and how far apart their indices can be kept for free."""

import bisect
import math

from ..support import checks

MAX_SHIFTS = 1 << 18
MAX_ACTIVE = 128


def count_combinations(shifts: int, active: int, separation: int = 1) -> int:
    """Count the ways to choose L of M positions on a circle, all at least S apart.

    C = (M/L) · binom(M - L(S-1) - 1, L-1) for M ≥ LS, and otherwise 0. At L = 2 this is the paper's Theorem 1,
    C = binom(M, 2) - M(S-1).

    >>> count_combinations(1448, 2, 362)
    524900
    """
    shifts = checks.integer("shifts", shifts, 1, MAX_SHIFTS)
    active = checks.integer("active", active, 1, MAX_ACTIVE)
    separation = checks.integer("separation", separation, 1, MAX_SHIFTS)
    if shifts < active * separation:
        return 0
    return shifts * math.comb(shifts - active * (separation - 1) - 1, active - 1) // active


def index_bits(shifts: int, active: int, separation: int) -> int:
    """Return p1 = ⌊log2 C⌋, the bits that the indices carry, or -1 if no combination exists."""
    return count_combinations(shifts, active, separation).bit_length() - 1


def max_separation(shifts: int, active: int) -> int:
    """Return S_max, the largest S that satisfies equation (13), C(S) ≥ 2^⌊log2 binom(M, L)⌋.

    That separation carries as many bits as no separation. The paper's corollary solves the inequality for L = 2, and
    bisection solves it here for any L. For a single chirp S_max is 1.

    >>> [max_separation(1448, active) for active in (1, 2, 3, 4)]
    [1, 362, 131, 33]
    """
    bits = index_bits(shifts, active, 1)
    if bits < 0:
        raise ValueError(f"active ({active}) must not exceed shifts ({shifts})")
    if active == 1:
        return 1
    separations = range(1, shifts // active + 1)
    return bisect.bisect_left(separations, True, key=lambda s: index_bits(shifts, active, s) < bits)
