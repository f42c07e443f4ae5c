"""``csc-im range`` on files as radios write them."""

import json
import re

import numpy as np
import pytest
from radios import RATE, echo_of, noisy, packets, shifted
from scipy import signal
from typer.testing import CliRunner

from csc_im_cli.main import app


@pytest.fixture(autouse=True)
def _files():
    packets().astype(np.complex64).tofile("sent.cf32")


def run(line):
    result = CliRunner().invoke(app, ["range", *line.split(), "--preset", "sdr"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def ranges(line):
    return [target["range_m"] for target in json.loads(run(f"{line} --json").stdout)["targets"]]


def test_an_unknown_start_is_kept_apart_in_json_and_the_advice_works():
    noisy(echo_of(packets(), (0, 1), (90, 0.1)), -30)[5000:].astype(np.complex64).tofile("echo.cf32")
    facts = json.loads(run("sent.cf32 echo.cf32 --json").stdout)
    assert (facts["targets"], facts["zero"], facts["notices"][0]["kind"]) == ([], "unknown", "unknown_zero")
    assert [each["beyond_first_m"] for each in facts["relative_targets"]] == pytest.approx([0, 90], abs=0.1)
    shown = run("sent.cf32 echo.cf32")
    assert "beyond the first return" in shown.stdout
    for advice in re.search(r"give (--zero \w+) or (--delay \S+)\.", shown.stderr).groups():
        assert ranges(f"sent.cf32 echo.cf32 {advice}") == pytest.approx([0, 90], abs=0.1)


def test_the_input_options_and_tuning_apply_to_the_calibration_too():
    for name, distance in (("echo", 90), ("reflector", 10)):
        faster = shifted(signal.resample_poly(echo_of(packets(), (distance + 300, 1)), 3, 2), 3e6, 1.5 * RATE)
        np.rint(noisy(faster, -30).view(float) * 9000).astype("<i2").tofile(f"{name}.dat")
    options = (
        "--input-type ci16 --input-rate 30e6 --tune 3e6 --calibration reflector.dat --calibration-range 10"
    )
    assert ranges(f"sent.cf32 echo.dat {options}") == pytest.approx([90], abs=0.01)


def test_a_reference_in_the_other_channel_of_the_same_file():
    both = [noisy(packets(), -30, seed=2), noisy(echo_of(packets(), (90, 0.1)), -30)]
    np.save("both.npy", np.array(both)[:, 777:])
    assert ranges("both.npy both.npy --tx-channel 0 --input-channel 1") == pytest.approx([90], abs=0.05)
