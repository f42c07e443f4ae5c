import numpy as np
import pytest
from reference import biorthogonal_error_rate, small
from scipy import integrate

from csc_im import Channel, Waveform, sweep_ber

pytestmark = pytest.mark.slow


def error(point, rate="bler"):
    """The standard error that the point's interval implies."""
    return (getattr(point, f"{rate}_high") - getattr(point, f"{rate}_low")) / 4


@pytest.mark.parametrize("detector", ["greedy", "correlation", "ml"])
@pytest.mark.parametrize(("channel", "ebn0_db"), [("awgn", 5), ("fading", 8)])
@pytest.mark.parametrize("changes", [{}, {"active": 3, "psk": 4, "separation": 1}])
def test_it_agrees_with_plain_monte_carlo(detector, channel, ebn0_db, changes):
    arguments = {"ebn0_db": ebn0_db, "channel": channel, "detector": detector, "errors": 400}
    wf = small(64, sample_rate=1e9, **changes)
    (plain,), (weighted,) = sweep_ber(wf, **arguments), sweep_ber(wf, method="importance", **arguments)
    for rate in ("ber", "bler"):
        assert abs(getattr(plain, rate) - getattr(weighted, rate)) < 4 * np.hypot(
            error(plain, rate), error(weighted, rate)
        )


def test_it_gives_the_exact_biorthogonal_rate_down_to_1e_15():
    for point in sweep_ber(
        Waveform("flat", shifts=1024, active=1), ebn0_db=[3, 6, 8, 9], method="importance"
    ):
        exact = biorthogonal_error_rate(1024, 11, point.ebn0_db)
        assert abs(point.bler - exact) < 4 * error(point) < 0.25 * exact
    assert exact < 1e-15


def test_it_gives_the_exact_rate_in_deep_rayleigh_fades():
    wf, channel = small(16, chirp="flat", active=1), Channel.from_taps([0], [0])
    (point,) = sweep_ber(wf, ebn0_db=55, channel=channel, method="importance")
    mean = 10**5.5
    exact = integrate.quad(
        lambda x: biorthogonal_error_rate(16, 5, 10 * np.log10(x)) * np.exp(-x / mean) / mean, 1e-9, 30
    )[0]
    assert abs(point.bler - exact) < 4 * error(point) < 0.25 * exact


def test_it_meets_the_union_bound_near_1e_12():
    (point,) = sweep_ber(Waveform(), ebn0_db=8, method="importance")
    assert abs(point.bler - point.union_bound) < 4 * error(point) < 0.2 * point.bler < 2e-13
    assert not point.warning


def test_the_intervals_cover_the_exact_rate():
    wf, exact = small(32, chirp="flat", active=1), biorthogonal_error_rate(32, 6, 10)
    points = [sweep_ber(wf, ebn0_db=10, method="importance", errors=100, seed=seed)[0] for seed in range(300)]
    covered = sum(point.bler_low < exact < point.bler_high for point in points)
    assert 274 <= covered <= 298  # 285 ± three deviations, and a little more for an interval that errs wide


def test_dominant_weights_get_a_warning(caplog):
    assert sweep_ber(small(32), ebn0_db=12, method="importance", frames=20)[0].warning
    assert "dominate" in caplog.text


@pytest.mark.parametrize(
    ("wf", "arguments", "message"),
    [
        (Waveform(cp_size=10), {"channel": "fading", "ebn0_db": 5}, "beyond the prefix"),
        (Waveform(separation=700), {"ebn0_db": 5}, "packed"),
        (Waveform(), {"ebn0_db": 25}, "below about"),
        (Waveform(), {"channel": "fading", "ebn0_db": 80}, "70 dB"),
    ],
)
def test_what_it_cannot_do_is_refused(wf, arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep_ber(wf, method="importance", **arguments)
