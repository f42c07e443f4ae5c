import dataclasses
import pickle

import numpy as np
import pytest
from reference import small
from scipy import integrate

import csc_im
from csc_im import Waveform

PHASES = {
    "linear": lambda u, d: np.pi * d * (u * u - u),
    "sinusoidal": lambda u, d: d / 2 * np.sin(2 * np.pi * u),
}


@pytest.mark.parametrize("chirp", PHASES)
@pytest.mark.parametrize(("shifts", "deviation"), [(16, 11), (33, 27.5), (1448, 1300)])
def test_coefficients_equal_numerical_integration(chirp, shifts, deviation):
    wf, u = small(shifts, chirp=chirp, deviation=deviation), np.linspace(0, 1, 2**17 + 1)
    some = np.arange(0, shifts, 1 + shifts // 40)
    integrand = np.exp(1j * (PHASES[chirp](u, deviation) - 2 * np.pi * wf.subcarriers[some, None] * u))
    integrals, ours = integrate.simpson(integrand, x=u), wf.coefficients[some]
    assert ours / np.linalg.norm(ours) == pytest.approx(integrals / np.linalg.norm(integrals), abs=1e-7)
    assert np.linalg.norm(wf.coefficients) == pytest.approx(1)


@pytest.mark.parametrize("chirp", PHASES)
def test_own_chirps_equal_the_closed_forms(chirp):
    named = Waveform(chirp)
    assert Waveform(lambda u: PHASES[chirp](u, 1300)).coefficients == pytest.approx(
        named.coefficients, abs=1e-8
    )
    assert Waveform(3 * named.coefficients).coefficients == pytest.approx(named.coefficients)


def test_an_own_chirp_has_its_own_bandwidth():
    narrow = Waveform("sinusoidal", deviation=100)
    assert Waveform(narrow.coefficients).bandwidth == pytest.approx(narrow.bandwidth, rel=0.06)


def test_the_papers_figures():
    assert [Waveform(active=active).bits_per_symbol for active in (1, 2, 4)] == [11, 21, 41]
    assert [Waveform(active=active).index_bits for active in (3, 4, 8)] == [28, 37, 68]
    assert Waveform().subcarriers[[0, -1]].tolist() == [-723, 724]
    assert small(5).subcarriers.tolist() == [-2, -1, 0, 1, 2]


def test_it_is_an_immutable_value():
    wf = Waveform(lambda u: 600 * np.cos(2 * np.pi * u))
    with pytest.raises(dataclasses.FrozenInstanceError):
        wf.active = 3
    with pytest.raises(ValueError, match="read-only"):
        wf.coefficients[0] = 0
    assert {wf, pickle.loads(pickle.dumps(wf))} == {wf}
    assert dataclasses.replace(wf, psk=4).bits_per_symbol == 23


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deviation": 1448}, "below shifts"),
        ({"shifts": 2048}, "below fft_size"),
        ({"separation": 725}, "at most 724"),
        ({"separation": "most"}, "separation"),
        ({"psk": 3}, "power of two"),
        ({"active": 0}, "active"),
        ({"active": 2.0}, "whole number"),
        ({"cp_size": 2049}, "cp_size"),
        ({"sample_rate": float("nan")}, "finite"),
        ({"shifts": 10**9}, "262144"),
        ({"shifts": 65536, "fft_size": 1 << 17, "active": 64}, "active · shifts"),
        ({"chirp": "flat", "shifts": 2, "psk": 1}, "no bits"),
        ({"chirp": "cubic"}, "linear, sinusoidal, flat"),
        ({"chirp": np.zeros(1448)}, "not all be zero"),
        ({"chirp": np.ones(7)}, "shape"),
        ({"chirp": lambda u: 1e5 * u * u}, "power"),
        ({"chirp": lambda u: float(u)}, "must take an array"),
        ({"chirp": lambda u: 1.0}, "phase for each"),
    ],
)
def test_impossible_parameters_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Waveform(**arguments)


def test_every_public_name_resolves():
    assert all(getattr(csc_im, name) is not None for name in csc_im.__all__)
