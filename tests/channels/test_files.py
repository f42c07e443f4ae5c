import json

import numpy as np
import pytest
from hypothesis import given, strategies as st

from csc_im import Channel, Waveform, fade, read_channel

TABLE = "delay_ns,power_db,k_factor\n0,0,10\n10.5,-10.25,0\n20,-20,0\n"
EXPECTED = Channel.from_taps([0, 10.5e-9, 20e-9], [0, -10.25, -20], [10, 0, 0])


def read(folder, content, link=None):
    path = folder / "channel.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_channel(path, link)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        *(TABLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TABLE.replace("-", "–").encode("cp1252"),
        *(
            TABLE.replace(old, new)
            for old, new in [("\n", "\r\n"), ("\n", "\r"), (",", "\t"), (",", " , "), ("-", "−")]
        ),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace("delay_ns,power_db,k_factor", " Delay (ns),POWER dB,K-Factor "),
        "Office, 60 GHz\n\n" + TABLE.replace("\n", "\n,,\n\n"),
        'k_factor,power_db,delay_ns,remark\n,-17,25,far\n10,3,5,\n0,"-7,25","15,5",wall',
    ],
)
def test_tap_tables_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("delay_ns,power_db\n", "line 1: there are no taps"),
        ("title\ndelay_ns,powr_db\n0,0", "line 2: .*did you mean power_db"),
        ("delay_ns,power_db,k_facter\n0,0,3", "line 1: .*did you mean k_factor"),
        ("delay_ns,power_db,K\n0,0,3", "line 1: .*did you mean k_factor"),
        ("delay_us,power_db\n0,0", "line 1: .*did you mean delay_ns"),
        ("delay_ns,power_db,Power dB\n0,0,0", "line 1: two columns"),
        ("delay_ns,power_db\n0,0\n10,5,-3", "line 3: 3 cells"),
        ("delay_ns\tpower_db\n0\t0\n1,250\t-3", "line 3: delay_ns 1,250 is ambiguous"),
        ("delay_ns;power_db\n0;-0,5\n1.250;-3", "line 3: delay_ns 1.250 is ambiguous"),
        ("delay_ns,power_db\n\n0,loud", "line 3: power_db must be a number"),
        ("delay_ns,power_db\n# a comment\n#N/A,0", "line 3: delay_ns must be a number"),
        ("delay_ns,power_db\n0,", "line 2: power_db is empty"),
        ("delay_ns,power_db\ninf,0", "line 2: .*finite"),
        ("delay_ns,power_db,k_factor\n0,0,-3", "line 2: k_factor is linear"),
        ('{"TX": 0, "RX": 1, "Delay": [[1e-8', "line 1: .*cut short"),
        ('{"TX": 0}', "needs the keys"),
        ('{"TX": 0, "RX": 1, "Delay": [[1, 2]], "Gain": [[1]], "Phase": [[0]]}', "one shape"),
        ('{"TX": 0, "RX": 1, "Delay": [], "Gain": [], "Phase": []}', "rays"),
    ],
)
def test_messages_name_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


DELAYS = np.array([31e-9, 23.004e-9, 25e-9])
GAINS = np.array([-90, -84, -95.0])
PHASES = np.array([np.pi, 0, np.pi])


@pytest.mark.parametrize(
    "record",
    [
        {"TX": 1, "RX": 2, "Delay": [DELAYS.tolist()], "Gain": [GAINS.tolist()], "Phase": [PHASES.tolist()]},
        {
            "tx": 1,
            "rx": 2,
            "delay": DELAYS.tolist(),
            "gain": GAINS.tolist(),
            "phase": (PHASES + 2 * np.pi * 60e9 * DELAYS).tolist(),
        },
    ],
)
def test_both_spellings_of_ray_tracer_output_give_the_physical_response(tmp_path, record):
    wf, other = Waveform(carrier=60e9), {"TX": 0, "RX": 1, "Delay": 1e-8, "Gain": -70, "Phase": 0}
    content = f"{json.dumps(other)}\n{json.dumps(record)}\n"
    response = fade(wf, np.zeros(2560), read(tmp_path, content, "1:2"))[1]
    turns = np.outer(60e9 + wf.subcarriers / wf.duration, DELAYS - DELAYS.min())
    expected = np.exp(-2j * np.pi * turns) @ (10 ** (GAINS / 20) * np.exp(1j * PHASES))
    assert np.mean(np.abs(response) ** 2) == pytest.approx(1)
    assert abs(np.vdot(expected, response)) == pytest.approx(
        np.linalg.norm(expected) * np.linalg.norm(response)
    )
    assert read(tmp_path, content).delays.shape == (1, 1)
    with pytest.raises(ValueError, match="0:1, 1:2"):
        read(tmp_path, content, "5:6")


CELLS = st.text("0123456789.,;-−eE+ \t\"'nif", max_size=8)
VALUES = st.recursive(st.none() | st.floats() | st.integers() | st.text(max_size=2), st.lists, max_leaves=6)


@given(
    st.binary()
    | st.builds(
        lambda mark, rows: "\n".join(mark.join(row) for row in [["delay_ns", "power_db"], *rows]),
        st.sampled_from(",;\t"),
        st.lists(st.lists(CELLS, max_size=3)),
    )
    | st.fixed_dictionaries(dict.fromkeys(["TX", "RX", "Delay", "Gain", "Phase"], VALUES)).map(json.dumps)
)
def test_any_content_gives_a_channel_or_a_message(tmp_path, content):
    try:
        outcome = read(tmp_path, content)
    except ValueError as error:
        outcome = str(error)
    assert "channel.csv" in outcome if isinstance(outcome, str) else np.isfinite(outcome.steady).all()
