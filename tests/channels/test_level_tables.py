"""Masks, phase noise and power sweeps as instruments and data sheets write them."""

from pathlib import Path

import numpy as np
import pytest
from commands import printed, run
from scipy import io, signal

import csc_im
from csc_im.channels.formats import level_tables
from csc_im.channels.formats.offset_tables import read_mask, read_phase_noise
from csc_im.channels.formats.power_sweeps import read_power_sweep
from csc_im.channels.formats.step_times import read_step_times

NOISE = [(0.1, -30.5), (1e3, -70.25), (1e5, -85.5), (1e7, -135.5)]
IN_KILOHERTZ = [(offset / 1e3, level) for offset, level in NOISE]
STEPS = [(0, 0), (11, 0), (11, -30), (22, -30), (22, -50), (33, -50)]
SWEEP = [(-30, 0, 0.5), (0, 28.5, 4), (10, 30, 9)]


def saved(head, form, pairs, tail=""):
    Path("table.csv").write_text(head + "".join(form.format(*pair) + "\n" for pair in pairs) + tail, "utf-8")
    return "table.csv"


def raised(pairs, decibels):
    return [(offset, level + decibels) for offset, level in pairs]


@pytest.mark.parametrize(
    ("head", "form", "pairs", "tail", "told"),
    [
        ("offset_hz,dbc_hz\n", "{},{}", NOISE[::-1], "", ""),
        ("offset_hz,dbc_hz\n", "{},{}", NOISE, "\n# Spurs (dBc)\n300000,-55\n", "another list"),
        ("offset_hz,dbc_hz\n", "{},{}", NOISE, "Marker,Level\n2e7,-55\n", "another list"),
        ("offset_hz,dbc_hz\n", "{},{}\n# checked", NOISE, "", ""),
        ("offset_hz,dbc_hz\n", "{},{}", [NOISE[at] for at in (1, 0, 3, 2)], "", "sorted"),
        ("Offset (Hz),Level (dBc in 1 kHz RBW)\n", "{},{}", raised(NOISE, 30), "", "brought to 1 Hz"),
        ("Offset (Hz),dBc/100Hz\n", "{},{}", raised(NOISE, 20), "", "brought to 1 Hz"),
        ("RBW;10;kHz\nOffset (Hz);Level (dBc)\n", "{};{}", raised(NOISE, 40), "", "brought to 1 Hz"),
        ("RBW: 10 kHz\nOffset (Hz),L (dBc/Hz)\n", "{},{}", NOISE, "", ""),
        ("Offset (Hz),Level (dBc)\n", "{},{}", NOISE, "", "taken as dBc/Hz"),
        ("Offset,dBc/Hz\n100 mHz,-30.5\n1 kHz,-70.25\n0.1 MHz,-85.5\n", "{} Hz,{}", NOISE[3:], "", ""),
        ("Offset (Hz),dBc/Hz\n0.1,-30.5\n1k,-70.25\n100 K,-85.5\n10M,-135.5\n", "", [], "", ""),
        ("Offset;dBc/Hz\n0,01G;-135,5\n0,1M;-85,5\n1 kHz;-70,25\n0,1;-30,5\n", "", [], "", ""),
        ("0.1 -30.5\n1k -70.25\n100k -85.5\n10M -135.5\n", "", [], "", "no unit for its levels"),
        ("# Offset (kHz) L (dBc/Hz)\n", "{} {}", IN_KILOHERTZ, "", ""),
        ("```csv\noffset_hz,dbc_hz\n", "{},{}", NOISE, "```\n", ""),
        ("offset_hz,dbc_hz,Smoothed\n", "{0},{1},{1}", NOISE, "", "'Smoothed' is ignored"),
        ("offset_hz,,dbc_hz\n", "{0},{1} dB,{1}", NOISE, "", "in place 2 is ignored"),
        (",offset_hz,dbc_hz,remark\n", "{0},{1[0]},{1[1]},good", list(enumerate(NOISE)), "", ""),
        ("", "{},{}", NOISE, "", "names no units"),
        ("Offset (kHz),Phase noise\n", "{},{}", IN_KILOHERTZ, "", "taken as dBc/Hz"),
        ("# f in kHz, L(f) in dB/Hz\n", "{} {}", IN_KILOHERTZ, "", "taken as dBc/Hz"),
        ("Distance kHz    Noise dBc/Hz\n", "{} {}", IN_KILOHERTZ, "", ""),
        ("Carrier 10 MHz at 3 dBm\n", "{},{}", NOISE, "", "read as hertz"),
        ("Carrier;100;MHz\n", "{},{}", NOISE, "", "read as hertz"),
        ("Carrier (MHz): 100\n", "{},{}", NOISE, "", "read as hertz"),
        ("Offset,Noise (dBc/Hz)\n[kHz],dBc/Hz\n", "{},{}", IN_KILOHERTZ, "", ""),
        ("offset_hz,dbc_hz\n", "{},{}", NOISE, "END\n", ""),
        ("offset_hz,dbc_hz\n", "{},{}", NOISE, "Spur at 300 kHz,-55\n", "another list"),
        ("Label,offset_hz,dbc_hz\n", "Marker,{},{}", NOISE, "", ""),
        ("Label,offset_hz,dbc_hz\n", ",{},{}", NOISE, "Spur,3e5,-55\n", "another list"),
        ("Band,offset_hz,dbc_hz,Note\n", "X,{},{},", NOISE[:3], "X,1e7,-135.5,the end\n", ""),
        ("% a log\n", "  {}   {}", NOISE, "", "names no units"),
        (
            "Type;FSWP;\nSignal Frequency;2e8;Hz\nTrace;1;\nx-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;4;\n",
            "{:.5f};{};",
            NOISE,
            "Trace;2;\n1;-9;\n",
            "another list",
        ),
    ],
)
def test_phase_noise_in_each_form_is_the_same(caplog, head, form, pairs, tail, told):
    assert np.transpose(read_phase_noise(saved(head, form, pairs, tail))) == pytest.approx(np.array(NOISE))
    assert told in caplog.text if told else not caplog.text


@pytest.mark.parametrize(
    ("form", "pairs"),
    [("{},{}", STEPS[::-1]), ("±{},{}", STEPS), ("+/-{} MHz,{} dBr", STEPS), ("-{},{}", STEPS)],
)
def test_a_masks_steps_keep_their_sides(form, pairs):
    mask = read_mask(saved("offset_mhz,dbr\n", form, pairs))
    assert np.interp([-21e6, -10e6, 10e6, 12e6, 23e6], *mask).tolist() == [-30, 0, 0, -30, -50]


@pytest.mark.parametrize(
    ("read", "head", "pairs", "message"),
    [
        (read_mask, "offset_mhz,dbr\n", STEPS[2:], "even the carrier to -30"),
        (read_mask, "freq_mhz,dbr\n", [(2390, -40), (2412, 0), (2434, -40)], "offsets from the carrier"),
        (read_mask, "offset_mhz,dbr\n", STEPS + STEPS, "line 8: the rows turn back"),
        (read_mask, "", STEPS, "unit of frequency"),
        (read_phase_noise, "Offset (Hz),Level (dBm/Hz)\n", NOISE, "in dBm/Hz"),
        (read_phase_noise, "Offset (Hz),Sφ (dBrad²/Hz)\n", NOISE, "in dBrad"),
        (read_phase_noise, "Offset (Hz),dBc/Hz\nkHz,\n", NOISE, "line 2: the unit kHz contradicts"),
        (read_phase_noise, "offset_hz,dbc_hz\n", [("10³", -70), ("10⁴", -80)], "line 2: .* must be a number"),
        (read_phase_noise, "offset_hz,dbc_hz\n", [*NOISE, (1e8, "-140¹")], "line 6: .* must be a number"),
        (csc_im.read_channel, "delay_ns,power_db\n", [(0, 0), (10, "-3²")], "line 3: .* must be a number"),
        (read_phase_noise, "x-Unit,Hz\ny-Unit,dBm\n", NOISE, "in dBm"),
        (
            read_phase_noise,
            "offset_hz,dbc_hz\n",
            [*NOISE, ("1O8", -140)],
            "line 6: the offset must be a number",
        ),
        (read_phase_noise, "offset_hz,dbc_hz\n", [("100m", -30), *NOISE[1:]], "mHz or MHz"),
        (read_phase_noise, "offset_khz,dbc_hz\n", [(1, -70), ("1k", -99)], "has a prefix too"),
        (read_phase_noise, "offset_hz,dbc_hz\n", [*NOISE, (1e8, "-9k")], "the level decibels"),
        (read_phase_noise, "offset_hz,dbc_hz\n", [*NOISE, (1e8, "-9.9E+37")], "line 6: .* no reading"),
        (read_mask, "offset_mhz,dbr\n", [*STEPS, (40, 9.91e37)], "line 8: .* no reading"),
        (csc_im.read_channel, "delay_ns,power_db,k_factor\n", [("0,0", 9.91e37)], "line 2: .* no reading"),
        (read_step_times, "step,time_s\n", [(1, 0), (2, 9.91e37)], "line 3: .* no reading"),
        (csc_im.read_amplifier, "Pin,Pout\n", NOISE, "need a unit"),
        (csc_im.read_amplifier, "Pin (dBm),Phase (deg)\n", STEPS, "output powers"),
        (csc_im.read_amplifier, '{\n"format":\n', STEPS, "line 3, column 3"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(read, head, pairs, message):
    with pytest.raises(ValueError, match=message):
        read(saved(head, "{},{}", pairs))


def test_a_mask_takes_its_unit_from_headings_in_unknown_words():
    offsets, _ = read_mask(saved("Offset (kHz),Limit\n", "{},{}", [(0, 0), (9000, 0), (11000, -20)]))
    assert offsets[-2:].tolist() == [9e6, 11e6]


def test_a_level_that_may_mark_a_missing_reading_is_told_of(caplog):
    read_phase_noise(saved("offset_hz,dbc_hz\n", "{},{}", [*NOISE, (1e8, -999)]))
    assert "-999 dBc/Hz, far below thermal noise" in caplog.text


@pytest.mark.parametrize("heading", ["DSB phase noise (dBc/Hz)", "double-sideband dBc/Hz"])
def test_both_sidebands_are_twice_the_power_of_one(caplog, heading):
    _, levels = read_phase_noise(saved(f"Offset (Hz),{heading}\n", "{},{}", [(1e3, -80), (1e6, -120)]))
    assert levels == pytest.approx([-83.0103, -123.0103])
    assert "double-sideband" in caplog.text


def test_a_power_sweep_may_have_its_units_in_a_row(caplog):
    table = saved("Pin,Pout,Phase\ndBW,W,°\n", "{},{},{}", [(-60, 0.001, 0), (-20, 1, 90)])
    assert np.array(read_power_sweep(table)) == pytest.approx(np.array([[-30, 10], [30, 20], [0, np.pi / 2]]))
    assert not caplog.text


def test_rows_past_the_limit_are_not_read(monkeypatch):
    monkeypatch.setattr(level_tables, "MOST_ROWS", 3)
    with pytest.raises(ValueError, match="line 5: a table may have up to 3 rows"):
        read_phase_noise(saved("offset_hz,dbc_hz\n", "{},{}", NOISE, '"' + "x" * 200_000))


@pytest.mark.parametrize("layout", ["analyser", "dBm", "gain", "watts"])
def test_a_power_sweep_is_the_amplifier_that_it_was_taken_of(layout):
    model, dbm = csc_im.read_amplifier("cmos-60ghz"), np.arange(-60, 10, 0.25)
    gains = model(10 ** (dbm / 20)) / 10 ** (dbm / 20)
    decibels, phases = 20 * np.log10(abs(gains)), np.angle(gains)
    head, *columns = {
        "analyser": ("Power(dBm),S21(DB),S21(DEG)", dbm, decibels, np.degrees(phases)),
        "dBm": ("Pin (dBm),Pout (dBm),Phase (deg)", dbm, dbm + decibels, np.degrees(phases)),
        "gain": ("AM/PM [rad],Gain [dB],Input Power [dBm]", phases[::-1], decibels[::-1], dbm[::-1]),
        "watts": (
            "pin_mw,pout_w,phase_deg",
            10 ** (dbm / 10),
            10 ** ((dbm + decibels) / 10 - 3),
            np.degrees(phases),
        ),
    }[layout]
    samples = np.linspace(0.002, 2, 500) * np.exp(1j * np.arange(500))
    tabled = csc_im.read_amplifier(saved(f"{head}\n", "{:.9g},{:.9g},{:.9g}", zip(*columns, strict=True)))
    assert tabled(samples) == pytest.approx(model(samples), rel=1e-3)


@pytest.mark.parametrize(
    ("heading", "fate"),
    [
        ("S21 phase (°)", None),
        ("S21 (°)", None),
        ("Angle (deg)", "read as the phase"),
        ("Phi (deg)", "read as the phase"),
        ("Δφ [°]", "read as the phase"),
        ("Output phase in degrees", "read as the phase"),
        ("Temperature (°C)", "ignored"),
        ("S11 phase (deg)", "ignored"),
        ("AM/PM (deg/dB)", "ignored"),
        ("Dephasage", "ignored"),
    ],
)
def test_a_power_sweeps_third_column_is_its_phase_or_is_named(caplog, heading, fate):
    _, gains, phases = read_power_sweep(saved(f"Pin (dBm),Pout (dBm),{heading}\n", "{},{},{}", SWEEP))
    assert gains.tolist() == [30, 28.5, 20]
    assert np.degrees(phases) == pytest.approx([0, 0, 0] if fate == "ignored" else [0.5, 4, 9])
    assert caplog.messages == [f"table.csv: the column {heading!r} is {fate}."] * bool(fate)


def test_a_column_headed_phase_comes_before_a_likely_one(caplog):
    path = saved("Pin (dBm),Pout (dBm),Angle (deg),Phase (deg)\n", "{},{},45,{}", SWEEP)
    assert np.degrees(read_power_sweep(path)[2]) == pytest.approx([0.5, 4, 9])
    assert "'Angle (deg)' is ignored" in caplog.text


@pytest.mark.parametrize(("last_gain", "is_told"), [(20.1, False), (23, True)])
def test_a_gain_beside_the_output_power_must_agree_with_it(caplog, last_gain, is_told):
    path = saved("Pin (dBm),Pout (dBm),Gain (dB)\n", "{},{},{}", [(-30, 0, 30), (10, 30, last_gain)])
    assert (read_power_sweep(path)[1].tolist(), "'Gain (dB)'" in caplog.text) == ([30, 20], is_told)


@pytest.mark.parametrize(
    ("mark", "message"),
    [("9.91e37", "line 5: .* no reading"), ("9.9099995E+37", "no reading"), ("-999", "from 9 to -999")],
)
def test_a_mark_for_a_missing_phase_is_refused(mark, message):
    with pytest.raises(ValueError, match=message):
        read_power_sweep(saved("Pin (dBm),Pout (dBm),Phase (deg)\n", "{},{},{}", [*SWEEP, (12, 30, mark)]))


def test_a_second_column_of_times_is_named_but_a_position_is_not(caplog):
    path = saved("time_ms,x,Arrival time (s)\n", "{},{},{}", [(0, 1.5, 7), (2, 1.7, 8)])
    assert read_step_times(path).tolist() == [0, 0.002]
    assert ["'Arrival time (s)' is ignored" in message for message in caplog.messages] == [True]


def amplified(rng):
    sent = signal.resample(rng.normal(size=(1000, 2)) @ [0.35, 0.35j], 5000)
    return sent, 10 * sent / (1 + abs(sent) ** 4) ** 0.25


@pytest.mark.parametrize("turns", [0, 5e-6, 3e-4, -0.02])
@pytest.mark.parametrize("part", [slice(700, None), slice(4000, 7000)])
def test_a_capture_of_a_loop_from_another_instrument(rng, caplog, turns, part):
    sent, output = amplified(rng)
    captured = np.tile(output, 2)[part]
    model = csc_im.fit_amplifier(
        sent, captured * np.exp(2j * np.pi * turns * np.arange(len(captured))), sample_rate=1e8
    )
    assert model.error_db < -50
    assert abs(model(sent / 2)) == pytest.approx(abs(5 * sent / (1 + abs(sent / 2) ** 4) ** 0.25), abs=0.03)
    assert ("off in frequency" in caplog.text) == bool(turns)


def test_input_and_output_in_one_file(rng):
    sent, output = amplified(rng)
    io.savemat("bench.mat", {"PA_out": output, "PA_in": sent})
    np.savetxt(
        "bench.csv",
        np.c_[sent.real, sent.imag, output.real, output.imag],
        delimiter=",",
        header="a,b,c,d",
        comments="",
    )
    for line in "bench.mat", "bench.mat bench.mat", "bench.csv --input-name a,b --output-name c,d":
        assert printed(f"fit-amplifier {line} --out model.json")["saturation"] == pytest.approx(9.6, abs=0.4)
    assert "--output-name" in run("fit-amplifier bench.csv --out model.json", 2).stderr
