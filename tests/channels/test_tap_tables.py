import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

from csc_im import Channel, Waveform, read_channel
from csc_im.channels.multipath.channel import CHANNELS, MAX_PATHS, warn_of_delays
from csc_im.support.text import MAX_BYTES

TABLE = "delay_ns,power_db,k_factor\n0,0,10\n10.5,-10.25,0\n20,-20,0\n"
EXPECTED = Channel.from_taps([0, 10.5e-9, 20e-9], [0, -10.25, -20], [10, 0, 0])


def read(folder, content, **options):
    path = folder / "channel.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_channel(path, **options)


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
        ("Delays,power_db\n0,0", "line 1: .*'Delays' has no unit.*delay_ns"),
        ("delay_ns,Gain (linear)\n0,1", "line 1: .*no unit.*amplitude_linear"),
        ("delay_ns,power_db,phase_deg\n0,0,90", "line 1: .*no model for the column 'phase_deg'"),
        ("delay_ns,power_db,Doppler (Hz)\n0,0,70", "line 1: .*no model"),
        ("delay_ns,power_db,m\n0,0,2.5", "line 1: unknown column 'm'"),
        ("delay_ns,power_db,Power (lin)\n0,0,1\n5,-3,0.1", "line 1: both"),
        ("delay_ns,power_db,fading\n0,0,Rayleigh\n5,0,Nakagami", "line 3: unknown fading 'Nakagami'"),
        ("delay_ns,power_db,fading\n0,0,Rician", "line 2: .*needs its K factor"),
        ("delay_ns,power_db,fading,k_factor\n0,0,Rayleigh,4", "line 2: Rayleigh contradicts"),
        ("delay_ns,power_db,note\n0,0,K = 10 dB", "line 2: .*line of sight"),
        ("room,delay_ns,power_db\nA,0,0\nA,10,-3\nB,0,0\nB,30,-3", "line 1: .*several profiles"),
        ("delay_ns,k_factor,powr_db\n0,0,0", "line 1: .*did you mean power_db"),
        ("delay_ns,power_db,remark\n0,0,the LOS ray\n5,-3,wall", "line 2: .*line of sight"),
        ("delay_ns,power_db\n0,0\nNote 1: Tap #1 follows a Ricean distribution.", "line 3: .*line of sight"),
        ("delay_ns,power_db,Power dB\n0,0,0", "line 1: two columns"),
        ("delay_ns,power_db\n0,0\n10,5,-3", "line 3: 3 cells"),
        ("delay_ns\tpower_db\n0\t0\n1,250\t-3", "line 3: delay_ns 1,250 is ambiguous"),
        ("delay_ns;power_db\n0;-0,5\n1.250;-3", "line 3: delay_ns 1.250 is ambiguous"),
        ("delay_ns,power_db\n\n0,loud", "line 3: power_db must be a number"),
        ("delay_ns,power_db\n# a comment\n#N/A,0", "line 3: delay_ns must be a number"),
        ("delay_ns,power_db\n0,", "line 2: power_db is empty"),
        ("delay_ns,power_db\ninf,0", "line 2: .*finite"),
        ("delay_ns,power_db,k_factor\n0,0,-3", "line 2: k_factor is linear"),
    ],
)
def test_messages_name_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


TDL_D = [("1", "0", "-0.2", "LOS path"), ("", "0", "-13.5", "Rayleigh")] + [
    (str(number), delay, power, "Rayleigh")
    for number, delay, power in zip(
        range(2, 14),
        [
            "0.035",
            "0.612",
            "1.363",
            "1.405",
            "1.804",
            "2.596",
            "1.775",
            "4.042",
            "7.937",
            "9.424",
            "9.708",
            "12.525",
        ],
        [
            "-18.8",
            "-21",
            "-22.8",
            "-17.9",
            "-20.1",
            "-21.9",
            "-22.9",
            "-27.8",
            "-23.6",
            "-24.8",
            "-30.0",
            "-27.7",
        ],
        strict=True,
    )
]
HEADINGS = ("Tap #", "Normalized delay", "Power in [dB]", "Fading distribution")
NOTE = "NOTE: The first tap follows a Ricean distribution with a K-factor of K1 = 13.3 dB and a mean power of 0dB."


def standard(delimiter, columns=slice(None)):
    return "".join(delimiter.join(row[columns]) + "\n" for row in [HEADINGS, *TDL_D])


@pytest.mark.parametrize(
    "content",
    [
        standard(","),
        standard(";").replace(".", ",") + NOTE + ";;;",
        standard(",", slice(1, None))
        .replace("LOS path", "Specular (LOS path)")
        .replace("Rayleigh", "Laplacian"),
        standard(",", slice(3)) + NOTE,
        standard("\t").replace("\n\t", "\n") + NOTE.replace(": ", ":\t"),
        "Table 7.7.2-4. TDL-D\n" + standard(" ") + NOTE.replace("mean ", "mean\n"),
        standard(" ").replace("\n1 ", "\n1\n"),
        standard(" ").replace("\n1 ", "\n").replace("path\n", "path\n1\n").replace("-", "−"),
        standard(" ", slice(1, None)),
        "|" + standard("|").replace("\n", "|\n|").replace("|\n", "|\n|---|:---:|---|---|\n", 1),
        "Cluster # Cluster PAS Normalized Delay Power in [dB]\n"
        + "".join(f"{tap} {law} {delay} {power}\n" for tap, delay, power, law in TDL_D),
        standard(",").replace("\n", ",\n").replace("tion,", "tion,K [dB]").replace("path,", "path,13.3"),
    ],
)
def test_3gpps_layout_as_people_copy_it(tmp_path, content, caplog):
    assert read(tmp_path, content, delay_spread=3e-9) == read_channel("TDL-D", delay_spread=3e-9)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "taps", "k_db"),
    [("tdl-a", 23, None), ("tdl-b", 23, None), ("tdl-c", 24, None), ("tdl-d", 13, 13.3), ("tdl-e", 13, 22)],
)
def test_the_named_profiles_have_the_standards_spread_and_k_factor(name, taps, k_db):
    channel = read_channel(name, delay_spread=30e-9)  # in E, two of the 14 taps share a delay
    fixed = np.abs(channel.steady[0]) ** 2
    powers, delays = fixed + channel.scatter**2, channel.delays[0]
    assert len(delays) == taps
    spread = np.sqrt(powers @ delays**2 - (powers @ delays) ** 2)
    assert spread == pytest.approx(30e-9, rel=7e-3 if name == "tdl-d" else 5e-4)
    assert not fixed[1:].any()
    assert fixed[0] / channel.scatter[0] ** 2 == pytest.approx(10 ** (k_db / 10) if k_db else 0)


@pytest.mark.parametrize(
    "content",
    [
        "Delay [µs],Power (linear),K-factor [dB]\n0,1,10\n0.01,0.1,-inf\n0.02,0.01,\n",
        "Delay (s),Amplitude (lin),Rician K (linear)\n0,2,10\n1e-8,0.63245553,0\n2e-8,0.2,-\n",
        "Excess tap delay [ps],Path loss [dB],Type\n0,80,Rice (K = 10 dB)\n1e4,90,NLOS\n2e4,100,diffuse\n",
        "Tap,Relative delay (ns),Average power (dB),Doppler spectrum,k_factor\n1,0,0,Rice,10\n2,10,-10,Classic,\n"
        "3,20,-20,Flat,\n",
        "delay_ns,power_db,LOS,k_factor\n0,0,yes,10\n10,-10,no,\n20,-20,no,\n",
        "delay_ns,power_db,Verteilung\n0,0,Ricean\n10,-10,Rayleigh\n20,-20,Rayleigh\nNote 1: first tap K = 10 dB",
        "# delay_ns power_db k_factor\n0.0e+00 0 10\n1.0e+01 -10 0\n2.0e+01 -20 0\n",
        "PAS Delay [ns] Power [dB] AOD in [°]\nLOS 0 0 3\nNLOS 0 -10 3\n"
        "NLOS 10 -9.586073148 4\nNLOS 20 -19.586073148 5",
        "Tap delay (ns) Power (dB) K factor\n0 0 10\n10 -10 0\n20 -20 0\n",
        ",delay_ns,delay_samples,power_db,power_lin,k_factor,AOA in [°]\n0,0,0,0,1,10,5\n1,10,106,-10,0.1,0,80\n"
        "2,20,211,-20,0.01,0,7\n",
    ],
)
def test_other_units_and_words_give_the_same_channel(tmp_path, content):
    assert read(tmp_path, content) == CHANNELS["fading"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (standard(","), {}, "give delay_spread"),
        (standard(","), {"delay_spread": 30}, "in seconds"),
        (standard(",") + NOTE.replace("13.3", "9"), {"delay_spread": 1e-9}, "line 2: .*K of 21.4, not 7.94"),
        (standard(",").replace("1,0,-0.2,LOS path\n", "") + NOTE, {"delay_spread": 1e-9}, "line of sight"),
        (TABLE, {"delay_spread": 1e-9}, "leave out delay_spread"),
        (TABLE, {"ray_phase": "total"}, "leave out ray_phase"),
        (TABLE, {"link": "0:1"}, "leave out link"),
    ],
)
def test_a_table_and_its_options_must_agree(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def test_what_a_careless_copy_loses_gets_a_notice(tmp_path, caplog):
    read(tmp_path, standard(",", slice(3)), delay_spread=1e-9)
    assert "lines 2 and 3 share the first delay" in caplog.text
    read(tmp_path, standard(",").rsplit("\n", 3)[0], delay_spread=1e-9)
    assert "an rms spread of 0.8" in caplog.text
    read(tmp_path, "Office, K = 10 dB\ndelay_ns,power_db\n0,0")
    assert "its title speaks of a line of sight" in caplog.text
    read(tmp_path, "delay_ns,power_db,K [dB]\n0,0,13\n10,-3,0")
    assert "0 dB fixes half" in caplog.text


@pytest.mark.parametrize(("spread", "told"), [(1e-12, True), (1e-9, False)])
def test_taps_within_one_sample_get_a_notice(caplog, spread, told):
    warn_of_delays(Waveform(), read_channel("tdl-a", delay_spread=spread))
    warn_of_delays(Waveform(), CHANNELS["awgn"])
    assert caplog.text.count("less than one sample") == told


@pytest.mark.parametrize("header", ["delay_ns,power_db", "Delay (ns) Power (dB)"])
def test_a_long_table_is_refused_before_its_rows_are_held(tmp_path, header):
    row = "12.5,-3\n" if "," in header else "12.5 -3\n"
    assert read(tmp_path, f"{header}\n" + row * MAX_PATHS).delays.shape == (1, 1)
    content = (f"{header}\n" + row * 2_000_000).encode()
    tracemalloc.start()
    with pytest.raises(ValueError, match="more than 4096 taps"):
        read(tmp_path, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < MAX_BYTES + 3 * len(content)  # the read's buffer is reserved, but not touched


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
