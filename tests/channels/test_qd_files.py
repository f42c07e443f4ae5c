"""Ray-tracer output, written here by the tracer's own rules for a phase."""

import json

import numpy as np
import pytest

from csc_im import Waveform, fade, load_results, read_channel, sweep_ber

DELAYS = np.array([31.41593e-9, 23.00417e-9, 25.77216e-9, 40.12345e-9])
GAINS = np.array([-90, -84, -95.0, -99])
TURNS = np.pi * np.array([1, 0, 1, 2])  # of the reflections


def record(phases, delays=DELAYS, gains=GAINS, *, lower=False, digits=9, **more):
    arrays = {"Delay": delays, "Gain": gains, "Phase": np.mod(phases, 2 * np.pi)}
    rounded = {key: [[float(f"{x:.{digits}g}") for x in np.float32(rays)]] for key, rays in arrays.items()}
    return {
        key.lower() if lower else key: value for key, value in ({"TX": 0, "RX": 1} | rounded | more).items()
    }


@pytest.fixture
def read(tmp_path):
    def read(*records, **options):
        path = tmp_path / "qdOutput.json"
        path.write_text("\n".join(each if isinstance(each, str) else json.dumps(each) for each in records))
        return read_channel(path, **options)

    return read


def likeness(channel, carrier, turns=TURNS, delays=DELAYS, gains=GAINS):
    """1 if the channel's response is the physical one, but for a complex factor."""
    wf = Waveform(carrier=carrier)
    response = fade(wf, np.zeros(2560), channel)[1]
    cycles = np.outer(carrier + wf.subcarriers / wf.duration, delays - delays.min())
    expected = np.exp(-2j * np.pi * cycles) @ (10 ** (gains / 20) * np.exp(1j * turns))
    return abs(np.vdot(expected, response)) / np.linalg.norm(expected) / np.linalg.norm(response)


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize(
    ("sign", "carrier", "digits", "notice"),
    [
        (0, 60e9, 9, "the reflections' alone"),
        (1, 60e9, 6, "+2π·fc·delay at 60 GHz"),
        (1, 28e9, 9, "+2π·fc·delay at 28 GHz"),
        (1, 140.1234567e9, 9, "+2π·fc·delay at 140.1 GHz"),
        (-1, 60.48e9, 9, "-2π·fc·delay at 60.48 GHz"),
    ],
)
def test_the_numbers_tell_the_convention_whatever_the_keys(
    read, caplog, lower, sign, carrier, digits, notice
):
    channel = read(record(TURNS + sign * 2 * np.pi * carrier * DELAYS, lower=lower, digits=digits))
    assert likeness(channel, carrier) == pytest.approx(1, abs=1e-3)
    assert notice in caplog.text
    assert "guess" not in caplog.text


@pytest.mark.parametrize("sign", [0, 1])
def test_diffuse_rays_do_not_mislead(read, rng, sign):
    for _ in range(5):
        delays, gains = np.r_[DELAYS, rng.uniform(24e-9, 45e-9, 80)], np.r_[GAINS, rng.uniform(-120, -95, 80)]
        phases = np.r_[TURNS + sign * 2 * np.pi * 73e9 * DELAYS, rng.uniform(0, 7, 80)]
        assert read(record(phases, delays, gains, lower=not sign)).at_carrier == (not sign)


def test_round_delays_do_not_mislead(read):
    delays = np.array([31e-9, 23.004e-9, 25e-9, 40e-9])  # all but one are whole wavelengths
    channel = read(record(TURNS + 2 * np.pi * 60e9 * delays, delays))
    assert likeness(channel, 60e9, delays=delays) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("lower", [False, True])
def test_phases_that_are_all_zero_get_the_carriers(read, caplog, lower):
    assert likeness(read(record(0 * TURNS, lower=lower)), 64.8e9, 0 * TURNS) == pytest.approx(1, abs=1e-3)
    assert "every phase is 0" in caplog.text


def test_a_guess_is_called_one_and_the_user_overrides_it(read, caplog):
    phases = np.array([0.3, 1.1, 2.9, 5.2])
    read(record(phases))
    assert "As a guess" in caplog.text
    channel = read(record(phases), ray_phase="baseband")
    assert likeness(channel, 60e9, phases + 2 * np.pi * 60e9 * DELAYS) == pytest.approx(1, abs=1e-3)
    assert not read(record(TURNS), ray_phase="total").at_carrier
    assert "as asked, but look like reflection" in caplog.text


TOTALS = TURNS + 2 * np.pi * 60e9 * DELAYS


def test_only_a_corrected_channel_changes_its_identity(read, tmp_path):
    # The identities are those that release 0.1.0 gave these records.
    assert read(record(TURNS)).identity == "h48b6d77f"
    assert read(record(TOTALS, lower=True)).identity == "ha9d90938"
    assert read(record([0], DELAYS[:1], GAINS[:1], lower=True)).identity == "h5254df4d"
    misread, corrected = read(record(TOTALS), ray_phase="reflection"), read(record(TOTALS))
    assert misread.identity == "hfd88a66f" != corrected.identity
    for channel in (misread, corrected):
        sweep_ber(Waveform(), channel=channel, ebn0_db=0, frames=64, out=tmp_path / "a.csv")
    assert len(load_results(tmp_path / "a.csv")) == 2


def test_every_target_of_a_target_file_is_read(read, caplog):
    targets = [record(TOTALS[[n]], DELAYS[[n]], GAINS[[n]], lower=True, target=n) for n in range(4)]
    assert read(*targets) == read(record(TOTALS, lower=True))
    assert "only the rays of 4 targets" in caplog.text
    moving = {"tx": 0, "rx": 1, "target": 0, "delay": [1e-8, 2e-8], "gain": [-70, -70], "phase": [0, 0]}
    assert read(moving).delays.shape == (2, 1)


def test_links_are_chosen_and_those_without_rays_named(read, caplog):
    empty = {"TX": 2, "RX": 0, "Delay": [[]], "Gain": [[]], "Phase": [[]]}
    blocked = {"TX": 1, "RX": 2, "Delay": [[], [1e-8]], "Gain": [[], [-70]], "Phase": [[], [0]]}
    assert read(record(TURNS), blocked, empty).delays.shape == (1, 4)
    assert read(record(TURNS), blocked, empty, link="1:2").delays.shape == (2, 1)
    assert "no ray in 1 of its 2 time steps" in caplog.text
    with pytest.raises(ValueError, match=r"link 2:0 has no ray.*with rays are 0:1, 1:2"):
        read(empty, record(TURNS), blocked)
    with pytest.raises(ValueError, match="0:1, 1:2"):
        read(record(TURNS), blocked, link="5:6")


def test_the_text_that_ns3_reads_gives_the_same_channel(read, tmp_path):
    link = record(TOTALS)
    rows = [link[key][0] for key in ("Delay", "Gain", "Phase")] + [[90] * 4] * 4
    step = "4\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    (tmp_path / "Tx0Rx1.txt").write_text(step)
    assert read_channel(tmp_path / "Tx0Rx1.txt", "0:1") == read(link)
    (tmp_path / "Tx0Rx1.txt").write_text(f"0\n{step}{step[:40]}")
    with pytest.raises(ValueError, match="line 10: a Q-D time step"):
        read_channel(tmp_path / "Tx0Rx1.txt")


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (['{"TX": 0, "RX": 1, "Delay": [[1e-8'], "line 1: .*cut short"),
        (['{"TX": 0}'], "needs the keys"),
        (['{"TX": 0, "RX": 1, "Delay": [[1, 2]], "Gain": [[1]], "Phase": [[0]]}'], "one shape"),
        ([record(TURNS), record(TOTALS)], "line 2: link 0:1 is given twice"),
    ],
)
def test_messages_name_the_line_and_the_cause(read, records, message):
    with pytest.raises(ValueError, match=message):
        read(*records)
