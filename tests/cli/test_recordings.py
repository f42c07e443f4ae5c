import json

import numpy as np
import pytest
from typer.testing import CliRunner

from csc_im import open_recording
from csc_im_cli.main import app


@pytest.mark.parametrize(
    ("options", "rate", "carrier", "samples"),
    [
        ("", 25e6, 915e6, 1000),
        ("--active 1", 25e6, 915e6, 1000),
        ("--preset paper", 25e6, 915e6, 1000),
        ("--preset sdr", 20e6, 915e6, 800),
        ("--preset sdr --carrier 5.8e9", 20e6, 5.8e9, 800),
        ("--preset sdr --input-rate 40e6", 20e6, 915e6, 500),
    ],
)
def test_whose_rate_and_carrier_win(tmp_path, options, rate, carrier, samples):
    np.ones(1000, np.complex64).tofile("a.sigmf-data")
    core = {"core:datatype": "cf32_le", "core:sample_rate": 25e6}
    (tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": core, "captures": [{"core:frequency": 915e6}]})
    )
    assert CliRunner().invoke(app, f"channel a --out b {options}").exit_code == 0
    copy = open_recording("b")
    assert (copy.sample_rate, copy.carrier, len(copy)) == (rate, carrier, samples)
