"""Every quantity may be written with its unit."""

from pathlib import Path

import pytest
from commands import printed, run

from csc_im.support.units import quantity
from csc_im_cli.options import parsing


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("30ns", "s", 30e-9), ("1.5 µs", "s", 1.5e-6), ("2MS", "s", 2e-3), ("−3e-2", "s", -0.03),
        ("2.45GHz", "Hz", 2.45e9), ("433.92M", "Hz", 433.92e6), ("20 MS/s", "Hz", 20e6), ("250ksps", "Hz", 250e3),
        ("100mHz", "Hz", 0.1), ("100mhz", "Hz", 100e6), ("35cm", "m", 0.35), ("3m", "m", 3), ("10ft", "m", 3.048),
        ("108km/h", "m/s", 30), ("-30dBc", "dB", -30), ("20ppm", "ppm", 20), ("45°", "deg", 45),
        ("-10dBW", "dBm", 20), ("3 dbw", "dBm", 33), ("100mw", "dBm", 20), ("1 µW", "dBm", -30), ("1kW", "dBm", 60),
    ],
)  # fmt: skip
def test_quantities(text, unit, value):
    assert quantity("it", text, unit) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("30m", "s"),
        ("3ms", "Hz"),
        ("10⁹", "Hz"),
        ("3dBm", "dB"),
        ("nan", "m"),
        ("1e999", "m"),
        ("1MW", "dBm"),
        ("3dBW", "dB"),
    ],
)
def test_a_unit_of_another_quantity_is_refused(text, unit):
    with pytest.raises(ValueError, match=f"finite number, in {unit}"):
        quantity("it", text, unit)


def test_grids_and_targets():
    assert parsing.grid("it", "0:2:1kHz,500", "Hz") == [0, 1000, 2000, 500]
    assert parsing.target("150cm@0.5,v=-36:36km/h,angle=30°") == parsing.target("1.5@0.5,v=-10:10,angle=30")


def test_commands_and_configurations():
    Path("radio.toml").write_text('sample_rate = 20 MHz\ncarrier = "915M"')
    plain = printed("info --sample-rate 20e6 --carrier 915e6")
    assert (
        printed("info --sample-rate 20MS/s --carrier 0.915GHz")
        == plain
        == printed("info --config radio.toml")
    )
    assert "--carrier needs" in run("info --carrier 3ns", status=2).stderr


def test_a_power_in_decibels_over_a_watt():
    assert printed("budget --preset sdr --power -13dBW") == printed("budget --preset sdr --power 17")


def test_every_option_whose_help_names_a_unit_takes_it():
    for command, words in (
        ("channel a --out b", "--delay --frequency-offset --clock-offset --gain --phase"),
        ("range a b", "--calibration-range --wave-speed --tune --dynamic-range --input-rate"),
    ):
        for flag in words.split():
            assert f"{flag} needs a finite number, in" in run(f"{command} {flag} 3kg", status=2).stderr
