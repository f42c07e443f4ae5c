"""What the commands answer on seeded scenes, so that a release's answers can be stored and later ones held to them.

    python tests/answers.py > tests/stored/answers-N.json      with the release installed

The scenes are made with NumPy and SciPy from what ``tx`` sends, and everything goes through the command line, which
all releases share. An answer is null where a release lacks the command or a flag, or refuses the input. The stored
answers belong to these scenes, so add new ones and leave the others as they are.
"""

import contextlib
import functools
import json
import sys
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import radios
import soundfile
from radios import CELL, LIGHT, RATE, SDR, echo_of, noisy, shifted, through
from scipy import signal
from typer.testing import CliRunner

from csc_im_cli.main import app

SYMBOLS = 1024  # One such burst resolves 12 m and 4.15 m/s.
BURST = f"--window {SYMBOLS} --max-velocity 60"
STEEP_FILTER = radios.digital(*signal.cheby1(5, 0.5, 0.7))
PAYLOAD = np.random.default_rng(0).bytes(600)

# For each kind of answer, the JSON keys of a row, and how far from the truth each may lie to count as right.
ECHO = {"range_m": CELL / 4, "velocity_m_s": 1.0}
ARRAY = ECHO | {"angle_deg": 3.0}
LINK = {"path_m": CELL / 2, "rate_m_s": 2.0}
RESPONSE = {"range_m": 0.04, "velocity_m_s": 0.03}
TRACED = {"path_m": 0.05, "rate_m_s": 0.1}
STILL = {"range_m": CELL / 8}
BREATH = {"distance_m": 0.1, "cycles_per_minute": 0.5, "amplitude_m": 5e-4}
VIBRATION = {"distance_m": CELL / 2, "cycles_per_minute": 300.0, "amplitude_m": 5e-4}
FILE = {"crc32": 0.5}

SCENES = {}


class Question(NamedTuple):
    """A command line, the columns of its answer, and the true rows."""

    line: str
    columns: dict
    truth: list


def scene(function):
    """Register a function that writes its files into the current folder, and yields the questions about them."""
    SCENES[function.__name__] = function
    return function


def invoke(line):
    return CliRunner().invoke(app, line.split())


def save(name, samples, rate=RATE):
    """Write a SigMF pair as a radio's own software would, with a channel for each row."""
    samples = np.atleast_2d(samples)
    samples.T.astype(np.complex64).tofile(f"{name}.sigmf-data")
    core = {"datatype": "cf32_le", "sample_rate": rate, "version": "1.2.0", "num_channels": len(samples)}
    described = {f"core:{key}": value for key, value in core.items()}
    captures = [{"core:sample_start": 0, "core:frequency": SDR.carrier}]
    Path(f"{name}.sigmf-meta").write_text(
        json.dumps({"global": described, "captures": captures, "annotations": []})
    )
    return f"{name}.sigmf-meta"


def sent(symbols=SYMBOLS):
    return radios.packets(SDR, 2048, 256)[: symbols * SDR.samples_per_symbol]


@functools.lru_cache(maxsize=4)
def back(metres, gain=1.0, speed=0.0, symbols=SYMBOLS):
    """One return, which is at that range in the middle of the recording, and walks from it to the first order."""
    moved = speed * (np.arange(len(sent(symbols))) - len(sent(symbols)) / 2) / RATE
    still = echo_of(sent(symbols), (metres, gain))
    slope = through(still, lambda cycles: -2j * np.pi * cycles / radios.SAMPLE)
    return (still + moved * slope) * np.exp(-4j * np.pi * SDR.carrier / LIGHT * moved)


def pair(echo, name="echo", symbols=SYMBOLS, noise_db=-25):
    """The arguments that name what was sent and its echo, which get noise."""
    heard = [noisy(each, noise_db, seed) for seed, each in enumerate(np.atleast_2d(echo))]
    return f"{save('sent', sent(symbols))} {save(name, heard)} --preset sdr"


@scene
def traffic():
    movers = [(60, -20), (150, 12)]
    echo = back(0.3) + back(100, 0.1) + back(60, 0.05, -20) + back(150, 0.01, 12)
    files = pair(echo)
    yield Question(f"sense {files} {BURST}", ECHO, [(0.3, 0), (100, 0), *movers])
    yield Question(f"sense {files} --window {SYMBOLS} --clutter", ECHO, movers)
    yield Question(f"sense {files} {BURST} --clutter --targets 1", ECHO, movers[:1])
    yield Question(f"sense {files} {BURST} --clutter --dynamic-range 10", ECHO, movers[:1])
    yield Question(f"sense {files} {BURST} --clutter --track --confirm 1", ECHO, movers)
    late = pair(shifted(np.pad(echo, (777, 0)), 3e3), "late")
    yield Question(f"sense {late} {BURST} --zero direct --clutter", ECHO, movers)
    filtered = pair(through(echo, STEEP_FILTER), "filtered")
    delay = radios.centre_delay(STEEP_FILTER) * 2 / LIGHT
    yield Question(f"sense {filtered} {BURST} --clutter --delay {delay:.4g}", ECHO, movers)


@scene
def one_short_burst():
    files = pair(back(0.3, symbols=64) + back(90, 0.2, 300, 64), symbols=64)
    yield Question(f"sense {files}", ECHO | {"velocity_m_s": 15.0}, [(0.3, 0), (90, 300)])


@scene
def weak_neighbours():
    """A car has a neighbour at its own speed, on a radio whose filter a loopback takes out."""
    loop = save("loop", noisy(through(back(0), STEEP_FILTER), -50, seed=2))
    for cells, level_db in (1.5, -15), (2, -20), (3, -30), (5, -30), (10, -40):
        place = 40 + cells * CELL
        echo = through(back(40, 1, 10) + back(place, 1j**cells * 10 ** (level_db / 20), 10), STEEP_FILTER)
        files = pair(echo, f"neighbour-{cells}", noise_db=-30)
        yield Question(f"sense {files} {BURST} --calibration {loop}", ECHO, [(40, 10), (place, 10)])


@scene
def simulated_neighbours():
    files = f"{save('sent', sent())} echo.sigmf-meta --preset sdr"
    targets = "--target 40@1,v=10 --target 90@0.03,v=10"
    invoke(f"channel sent.sigmf-meta --preset sdr {targets} --snr 30 --out echo.sigmf-meta")
    yield Question(f"sense {files} {BURST}", ECHO, [(40, 10), (90, 10)])


@scene
def antennas():
    truth = [(60, -20, 30), (63, 15, -10)]
    for spacing in 0.5, 0.4:
        steps = 2j * np.pi * spacing * np.arange(4)[:, None]
        echo = sum(np.exp(steps * np.sin(np.radians(a))) * back(r, 0.05, v) for r, v, a in truth) + back(0.3)
        files = pair(echo, f"spaced-{spacing}")
        yield Question(f"sense {files} {BURST} --clutter --antenna-spacing {spacing}", ARRAY, truth)


@scene
def packets_alone():
    heard = shifted(np.pad(back(0) + back(100, 0.2) + back(60, 0.05, -20), 3000), 3e3)
    line = f"sense {save('heard', noisy(heard, -25))} --preset sdr --window {SYMBOLS} --max-velocity 100"
    yield Question(line, LINK, [(120, -40)])
    yield Question(f"{line} --no-clutter", LINK, [(0, 0), (200, 0), (120, -40)])


def response(name, times, *reflectors, phases=1):
    """Save a channel response at 24 GHz. A reflector is its gain, and its range at each time."""
    frequencies = 24e9 + 1e9 * np.arange(-32, 32) / 64
    summed = sum(
        g * np.exp(-4j * np.pi * np.outer(r + 0 * times, frequencies) / LIGHT) for g, r in reflectors
    )
    noise = np.random.default_rng(1).normal(0, 0.01, (*summed.shape, 2)) @ [1, 1j]
    np.savez(name, response=summed * phases + noise, frequencies=frequencies, times=times)
    return name


@scene
def channel_response():
    times = np.arange(-64, 65) * 1e-3
    reflectors = (1, 0.5), (0.3, 4.0), (0.1, 1.5 + 0.8 * times), (0.03, 2.5 - 1.2 * times)
    name, movers = response("h.npz", times, *reflectors), [(1.5, 0.8), (2.5, -1.2)]
    yield Question(f"sense {name}", RESPONSE, [(0.5, 0), (4, 0), *movers])
    yield Question(f"sense {name} --clutter", RESPONSE, movers)
    yield Question(f"sense {name} --bistatic", TRACED, [(3, 1.6), (5, -2.4)])
    phases = np.exp(2j * np.pi * np.random.default_rng(2).random((len(times), 1)))
    unlocked = response("unlocked.npz", times, *reflectors, phases=phases)
    yield Question(f"sense {unlocked} --clutter --phase-reference 0.5", RESPONSE, movers)


@scene
def traced_rays():
    times = np.arange(32) * 1e-3
    paths = np.stack(
        [4 + 0 * times, 6.5 + 1.0 * (times - times.mean()), 6.7 + 1.0 * (times - times.mean())], 1
    )
    rays = {
        "Delay": paths / 3e8,
        "Gain": np.tile([-70, -80, -110], (32, 1)),
        "Phase": -2 * np.pi * 60e9 * paths / 3e8,
    }
    link = {"TX": 0, "RX": 1, "PAA_TX": 0, "PAA_RX": 0} | {name: each.tolist() for name, each in rays.items()}
    Path("qdOutput.json").write_text(json.dumps(link))
    yield Question(
        "sense --scene qdOutput.json --interval 1ms --snr 30 --carrier 60e9", TRACED, [(2.5, 1), (2.7, 1)]
    )


@scene
def still_targets():
    def still(*targets):
        return echo_of(sent(200), *targets)

    files = pair(still((30, -1), (100, 0.3), (170, 0.02)), symbols=200)
    truth = [(30,), (100,), (170,)]
    for options in "", "--coherent", "--estimator mf", "--estimator lmmse", "--symbols 8", "--targets 3":
        yield Question(f"range {files} {options}", STILL, truth)
    yield Question(f"range {files} --dynamic-range 20", STILL, truth[:2])
    yield Question(f"range {files} --delay 1e-7", STILL, [(each - LIGHT * 5e-8,) for (each,) in truth])
    late = pair(np.pad(still((0, 1), (80, 0.2)), (5555, 0)), "late", 200)
    yield Question(f"range {late} --zero direct", STILL, [(0,), (80,)])
    close = pair(still((50, 1), (58, 0.5j)), "close", 200)
    for options in "--targets 2", "--response flat":
        yield Question(f"range {close} {options}", STILL, [(50,), (58,)])
    loop = save("loop", noisy(through(still((0, 1)), STEEP_FILTER), -50, seed=2))
    filtered = pair(through(still((40, 1), (64, 0.1), (160, 0.01)), STEEP_FILTER), "filtered", 200)
    yield Question(f"range {filtered} --calibration {loop}", STILL, [(40,), (64,), (160,)])
    delay = radios.centre_delay(STEEP_FILTER)
    yield Question(f"range {filtered}", {"range_m": CELL / 4}, [(40 + delay,), (64 + delay,), (160 + delay,)])


@scene
def breathing():
    times = np.arange(1500) * 0.02
    chest = 2 + 4e-3 * np.sin(2 * np.pi * 15 / 60 * times)
    other = 3.5 + 2e-3 * np.sin(2 * np.pi * 24 / 60 * times)
    reflectors = (1, 0.5), (0.2, 2.02), (0.1, chest), (0.03, other)
    name = response("chest.npz", times, *reflectors)
    yield Question(f"displacement {name}", BREATH, [(2, 15, 4e-3)])
    yield Question(f"displacement {name} --at 3.5", BREATH, [(3.5, 24, 2e-3)])
    yield Question(f"displacement {name} --start 4 --stop 26", BREATH, [(2, 15, 4e-3)])
    yield Question(f"displacement {name} --bistatic", BREATH, [(4, 15, 8e-3)])
    phases = np.exp(2j * np.pi * np.random.default_rng(2).random((len(times), 1)))
    unlocked = response("unlocked.npz", times, *reflectors, phases=phases)
    yield Question(f"displacement {unlocked} --phase-reference 0.5", BREATH, [(2, 15, 4e-3)])


@scene
def vibration():
    shake = 0.01 * np.sin(2 * np.pi * 500 * np.arange(len(sent())) / RATE)
    echo = back(0) + back(60, 0.1) * np.exp(-4j * np.pi * SDR.carrier / LIGHT * shake)
    yield Question(f"displacement {pair(echo)} --step 6e-5", VIBRATION, [(60, 30000, 0.01)])
    heard = save("heard", noisy(shifted(np.pad(echo, 3000), 3e3), -25))
    yield Question(f"displacement {heard} --preset sdr --step 6e-5", VIBRATION, [(120, 30000, 0.02)])


def transmitted(options):
    """The samples of ``PAYLOAD`` at the power of ``sent``, with silence around them; or None if ``tx`` refuses."""
    Path("payload").write_bytes(PAYLOAD)
    if invoke(f"tx payload --preset sdr {options} --out packets.sigmf-meta").exit_code:
        return None
    samples = np.fromfile("packets.sigmf-data", np.complex64)
    return np.pad(samples * sent().std() / samples.std(), 3333)


def reception(name, options=""):
    return Question(f"rx {name} {options} --out copy", FILE, [(zlib.crc32(PAYLOAD),)])


@scene
def packets_on_radio():
    plain = transmitted("")
    tone = 3 * plain.std() * shifted(np.ones(len(plain)), 1.3e6)
    for name, samples in {
        "clean": plain,
        "noisy": noisy(plain, 3),
        "mistuned": noisy(shifted(plain, 170e3), 0),
        "swapped": noisy(plain.conj(), 0),
        "offset": noisy(plain + 5 * plain.std(), 0),
        "tone": noisy(plain + tone, -3),
        "multipath": noisy(echo_of(plain, (0, 0.6), (40, 0.7j), (110, -0.4)), -3),
        "filtered": noisy(through(plain, STEEP_FILTER), 0),
    }.items():
        yield reception(save(name, samples), "--preset sdr")
    faster = noisy(shifted(signal.resample_poly(plain, 3, 2), 5e6, 1.5 * RATE), 0)
    yield reception(save("faster", faster, 1.5 * RATE), "--preset sdr --tune 5e6")
    noisy(plain, 0).astype(np.complex64).tofile("raw.cf32")
    yield reception("raw.cf32", "--preset sdr")
    for name, sending, receiving, noise_db in (
        ("coded", "--code", "", 6),
        ("dense", "--psk 16 --active 3", "--psk 16 --active 3", -10),
        ("finest", "--psk 1024", "--psk 1024", -90),
    ):
        samples = transmitted(sending)
        if samples is not None:
            yield reception(save(name, noisy(samples, noise_db)), f"--preset sdr {receiving}")


@scene
def packets_in_sound():
    Path("payload").write_bytes(PAYLOAD[:100])
    if invoke("tx payload --preset audio --out sent.wav").exit_code:
        return
    sound, rate = soundfile.read("sent.wav")
    rng = np.random.default_rng(1)
    room = np.r_[1, 0.03 * rng.normal(size=2000) * np.exp(-np.arange(2000) / 400)]
    heard = np.pad(0.2 * signal.fftconvolve(sound, room), rate // 2)
    heard += rng.normal(0, heard.std() / 10, len(heard))
    soundfile.write("heard.wav", heard, rate)
    soundfile.write("slower.wav", signal.resample_poly(heard, 147, 160), 44100)
    for name in "heard.wav", "slower.wav":
        yield reception(name, "--preset audio")._replace(truth=[(zlib.crc32(PAYLOAD[:100]),)])


def answer(question):
    """The rows that the command gives, or None if it fails."""
    Path("copy").unlink(missing_ok=True)
    result = invoke(f"{question.line} --json")
    if result.exit_code:
        return None
    if question.columns is FILE:
        return [[zlib.crc32(Path("copy").read_bytes())]]
    printed = json.loads(result.stdout)
    rows = printed if isinstance(printed, list) else printed.get("targets", [printed])
    return [[row[key] and float(f"{row[key]:.6g}") for key in question.columns] for row in rows]


def asked(name):
    """Each of a scene's questions, with its answer."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return [(question, answer(question)) for question in SCENES[name]()]


if __name__ == "__main__":
    lines = [
        f" {json.dumps(f'{name}: {question.line}')}: {json.dumps(rows)}"
        for name in sys.argv[1:] or SCENES
        for question, rows in asked(name)
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
