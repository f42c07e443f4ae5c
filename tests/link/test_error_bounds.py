import numpy as np
import pytest
from reference import all_words, small, spectra
from scipy import special

from csc_im import Waveform, noise_variance, sweep_ber, union_bound


def enumerated(wf, ebn0_db):
    indices, symbols, _ = all_words(wf)
    words = spectra(wf, indices, symbols)[: 2**wf.bits_per_symbol]
    gram = (words @ words.conj().T).real
    squared = (np.diag(gram)[:, None] + np.diag(gram) - 2 * gram)[~np.eye(len(words), dtype=bool)]
    return [
        special.ndtr(-np.sqrt(squared / (2 * noise_variance(wf, ebn0_db=x)))).sum() / len(words)
        for x in ebn0_db
    ]


@pytest.mark.parametrize(
    "wf", [small(12), small(10, active=3), small(300, active=1, psk=8), small(13, psk=4, chirp="sinusoidal")]
)
def test_the_exact_cases_equal_enumeration(wf):
    assert union_bound(wf, [4, 8, 12]) == pytest.approx(enumerated(wf, [4, 8, 12]), rel=1e-9)


@pytest.mark.parametrize("wf", [small(40), small(41, separation=1, chirp="sinusoidal"), small(20, psk=4)])
def test_the_fast_sum_for_two_chirps_is_close_to_enumeration(wf):
    assert wf.bits_per_symbol > 10
    assert union_bound(wf, [4, 8, 12]) == pytest.approx(enumerated(wf, [4, 8, 12]), rel=0.02)


def test_it_bounds_the_simulation():
    for point in sweep_ber(Waveform(), ebn0_db=[1, 3], errors=300):
        assert point.bler_low < point.union_bound == union_bound(Waveform(), point.ebn0_db)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(ValueError, match="active"):
        union_bound(Waveform(active=4), 5)
