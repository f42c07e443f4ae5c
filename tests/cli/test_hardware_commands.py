import numpy as np
import pytest
from commands import printed, run
from reference import normal

import csc_im

SMALL = "--shifts 64 --deviation 50 --fft-size 128 --cp-size 32"


def test_a_measured_amplifier_goes_from_files_to_a_sweep(rng):
    sent = 0.3 * normal(rng, 2000)
    for name, samples in {"in": sent, "out": csc_im.read_amplifier("rapp:2:4:2")(sent)}.items():
        np.savetxt(f"{name}.csv", np.c_[samples.real, samples.imag], delimiter=",", header="I,Q", comments="")
    model = printed("fit-amplifier in.csv out.csv --out amp.json")
    assert (model["taps"], model["delay"]) == (1, 0)
    assert model["error_db"] < -50
    points = printed(
        f"sweep ber {SMALL} --amplifier amp.json --backoff 2,9 --doppler 1e6 --ebn0 3 --frames 64"
    )
    assert [(each["amplifier"], each["backoff_db"], each["doppler_hz"]) for each in points] == [
        (model["name"], backoff, 1e6) for backoff in (2, 9)
    ]
    assert "fit-amplifier" in run("sweep range --amplifier in.csv", 2).stderr
    assert "--backoff needs an amplifier" in run("sweep range --backoff 3", 2).stderr


def test_the_spectrum_of_a_windowed_and_amplified_recording(tmp_path):
    (tmp_path / "payload").write_bytes(np.random.default_rng(0).bytes(1000))
    wide = "--shifts 64 --deviation 50 --fft-size 256 --cp-size 64"
    run(f"tx payload {wide} --window 0.25 --out sent.sigmf-meta")
    run(
        "channel sent.sigmf-meta --amplifier cmos-60ghz --backoff 5 --phase-noise 60ghz --out heard.sigmf-meta"
    )
    simulated = printed(f"spectrum {wide} --window 0.25 --amplifier cmos-60ghz --backoff 5")
    assert printed("spectrum heard.sigmf-meta")["adjacent_db"] == pytest.approx(
        simulated["adjacent_db"], abs=1
    )
    assert printed("spectrum sent.sigmf-meta")["adjacent_db"] < simulated["adjacent_db"] - 10


@pytest.mark.parametrize("chirp", ["ofdm-im", "ofdm"])
def test_rivals_are_described_but_not_sent(tmp_path, chirp):
    assert printed(f"info --chirp {chirp}")["bits_per_symbol"] == (2896 if chirp == "ofdm" else 21)
    (tmp_path / "payload").write_bytes(b"x")
    assert "chirp" in run(f"tx payload --chirp {chirp} --out sent.sigmf-meta", 2).stderr
