import math

import pytest
from hypothesis import given, strategies as st
from reference import combinations

from csc_im import count_combinations, max_separation


@given(st.integers(1, 22), st.integers(1, 5), st.integers(1, 12))
def test_count_equals_brute_force(shifts, active, separation):
    expected = len(combinations(shifts, active, separation)) if shifts >= active * separation else 0
    assert count_combinations(shifts, active, separation) == expected


@given(st.integers(2, 5000), st.data())
def test_theorem_1(shifts, data):
    separation = data.draw(st.integers(1, (shifts + 1) // 2))
    assert count_combinations(shifts, 2, separation) == math.comb(shifts, 2) - shifts * (separation - 1)


@given(st.integers(8, 5000), st.integers(2, 8))
def test_max_separation_keeps_the_bits_and_one_more_does_not(shifts, active):
    most = max_separation(shifts, active)
    bits = [count_combinations(shifts, active, separation).bit_length() for separation in (1, most, most + 1)]
    assert bits[0] == bits[1] > bits[2]


@given(st.integers(2, 5000))
def test_max_separation_equals_the_corollary(shifts):
    pairs = math.comb(shifts, 2)
    assert max_separation(shifts, 2) == 1 + (pairs - 2 ** (pairs.bit_length() - 1)) // shifts


@pytest.mark.parametrize("power", range(2, 18))
def test_max_separation_around_powers_of_two(power):
    assert max_separation(2**power, 2) == 2**power // 4
    assert max_separation(2**power + 1, 2) == 1
