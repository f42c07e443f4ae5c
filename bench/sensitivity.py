"""Packets that ``rx`` loses with every offset unknown, beside a receiver that is told everything.

    python bench/sensitivity.py [--against PYTHON] [--packets N]

``--against`` is the Python of another installation, whose ``receive`` gets the same recordings.
"""

import argparse
import subprocess
import tempfile

import numpy as np

import csc_im
from csc_im.modem import packets
from csc_im.waveform.symbols import samples_to_spectra, spectra_to_samples

SIZE = 32  # bytes in a packet
CASES = [
    ("paper", "fading", 3),
    ("paper", "fading", 5),
    ("paper", "awgn", 2.5),
    ("sdr", "awgn", 3),
    ("sdr", "awgn", 4),
]
RNG = np.random.default_rng(0)


def lost_when_told(wf: csc_im.Waveform, channel: str, ebn0_db: float, count: int) -> int:
    symbols = packets.symbols_for(wf, packets.HEADER_BYTES) + packets.payload_symbols(wf, SIZE)
    lost = 0
    for _ in range(count):
        bits = RNG.integers(2, size=(symbols, wf.bits_per_symbol))
        response = csc_im.fade(wf, np.zeros(wf.samples_per_symbol), channel, seed=RNG)[1]
        faded = spectra_to_samples(wf, response * samples_to_spectra(wf, csc_im.modulate(wf, bits)))
        samples = csc_im.add_noise(wf, faded, ebn0_db=ebn0_db, seed=RNG)
        lost += (csc_im.demodulate(wf, samples, response) != bits).any()
    return lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against")
    parser.add_argument("--packets", type=int, default=1000)
    options = parser.parse_args()
    for name, channel, ebn0_db in CASES:
        wf = csc_im.preset(name)
        with tempfile.TemporaryDirectory() as folder:
            sent = csc_im.transmit(wf, RNG.bytes(SIZE * options.packets), f"{folder}/sent", packet_bytes=SIZE)
            offsets = {"frequency_offset": 2 / wf.duration, "clock_offset_ppm": 20, "delay": 1e-7}
            heard = csc_im.impair(sent, f"{folder}/heard", ebn0_db=ebn0_db, channel=channel, **offsets)
            lost = {"rx": len(csc_im.receive(heard).lost)}
            if options.against:
                code = "import csc_im; print(len(csc_im.receive('heard').lost))"
                lost["the other"] = int(subprocess.check_output([options.against, "-c", code], cwd=folder))
        lost["told everything"] = lost_when_told(wf, channel, ebn0_db, options.packets)
        counts = ", ".join(f"{who} {count}" for who, count in lost.items())
        print(f"{name}, {channel}, Eb/N0 {ebn0_db} dB, lost of {options.packets}: {counts}", flush=True)


if __name__ == "__main__":
    main()
