import numpy as np
import pytest
from hypothesis import given, strategies as st

from csc_im import Waveform, preset, read_config

CONFIG = """version = 1
chirp = "sinusoidal"
fft_size = 4096  # samples
sample_rate = 10.5e9
separation = "max"
"""


def read(folder, content, **changes):
    path = folder / "waveform.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_config(path, **changes)


@pytest.mark.parametrize(
    "content",
    [
        CONFIG,
        *(CONFIG.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le")),
        *(
            CONFIG.replace(old, new)
            for old, new in [
                ("\n", "\r\n\r\n"),
                (" ", "\t"),
                (".", ","),
                ("fft_size", "FFT Size"),
                ("_", "-"),
            ]
        ),
        CONFIG.replace('"sinusoidal"', "“Sinusoidal”").replace("10.5e9", "105000000000e−1"),
        "My waveform\n\n[Waveform]\n" + CONFIG,
    ],
)
def test_configurations_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == Waveform("sinusoidal", fft_size=4096, sample_rate=10.5e9)


def test_presets_changes_and_own_chirps(tmp_path):
    assert read(tmp_path, 'preset = "sdr"\npsk = 8', active=1) == preset("sdr", psk=8, active=1)
    np.save(tmp_path / "Own.npy", np.arange(1448.0))
    assert read(tmp_path, 'chirp = "Own.npy"') == Waveform(np.arange(1448.0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("psk = 2\nactve = 2", "line 2: unknown key 'actve'; did you mean active"),
        ("active = 2\nActive = 3", "line 2: active is set twice"),
        ("shifts = 1,448", "line 1: shifts 1,448 is ambiguous"),
        ("active = 2.5", "line 1: active must be a whole number"),
        ("active: 4\npsk = 2", "line 1: expected key = value"),
        ("carrier = 60 ns", "line 1: carrier needs a finite number, in Hz"),
        ("[sweep]\nactive = 2", "line 1: unknown table"),
        ('chirp = "linaer"', "line 1: chirp must be one of"),
        ("actve: 4\npsk = 2", "line 1: expected key = value"),
        ("version = 2", "upgrade"),
        ("", "sets nothing"),
    ],
)
def test_messages_name_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@given(
    st.binary()
    | st.builds(
        "{} = {}".format, st.sampled_from(["chirp", "psk", "carrier", "separation", "preset"]), st.text()
    )
)
def test_any_content_gives_a_waveform_or_a_message(tmp_path, content):
    try:
        outcome = read(tmp_path, content)
    except ValueError as error:
        outcome = error
    assert type(outcome) in (Waveform, ValueError)
