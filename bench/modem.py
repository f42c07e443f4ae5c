"""The packet receiver: its speed and memory on a large recording, and its loss against a known channel.

python bench/modem.py [GIGABYTES]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scaling import command

import csc_im
from csc_im.radio import packets
from csc_im.waveform.symbols import bits_to_spectra, spectra_to_samples

RNG = np.random.default_rng(0)


def throughput(folder: Path, name: str, gigabytes: float) -> None:
    wf = csc_im.preset(name)
    payload = RNG.bytes(int(gigabytes * 1e9 / 8 / wf.samples_per_symbol * wf.bits_per_symbol / 8 / 1.06))
    sent = csc_im.transmit(wf, payload, folder / "sent")
    heard = csc_im.impair(
        sent, folder / "heard", ebn0_db=12, frequency_offset=1.3 / wf.duration, clock_offset_ppm=20
    )
    csc_im.receive(heard.read(0, 2_000_000), wf)  # compile
    _, seconds, memory = command(f"rx {heard.name} --out {folder / 'copy'}")
    whole = (folder / "copy").read_bytes() == payload
    print(
        f"{name}: {8e-9 * len(heard):.2f} GB at {len(heard) / seconds / 1e6:.1f} million samples/s "
        f"in {memory:.0f} MB; whole: {whole}",
        flush=True,
    )


def fading_loss(folder: Path, count: int = 1000, size: int = 32) -> None:
    """Packets lost with every offset unknown, beside those that a receiver loses which is told everything."""
    wf = csc_im.Waveform()
    sent = csc_im.transmit(wf, RNG.bytes(size * count), folder / "sent", packet_bytes=size)
    symbols = packets.symbols_for(wf, packets.HEADER_BYTES) + packets.payload_symbols(wf, size)
    for ebn0_db in (3, 4, 5):
        offsets = {"frequency_offset": 2 / wf.duration, "clock_offset_ppm": 20, "delay": 1e-7}
        heard = csc_im.impair(
            sent, folder / "heard", ebn0_db=ebn0_db, channel="fading", seed=ebn0_db, **offsets
        )
        known = 0
        for seed in range(count):
            bits = RNG.integers(2, size=(symbols, wf.bits_per_symbol))
            response = csc_im.fade(wf, np.zeros(wf.samples_per_symbol), seed=seed)[1]
            samples = csc_im.add_noise(
                wf,
                spectra_to_samples(wf, response * bits_to_spectra(wf, bits.astype(np.uint8))),
                ebn0_db=ebn0_db,
                seed=RNG,
            )
            known += (csc_im.demodulate(wf, samples, response) != bits).any()
        print(
            f"Eb/N0 {ebn0_db} dB: of {count} packets "
            f"rx loses {len(csc_im.receive(heard).lost)}, a known channel {known}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for preset in ("paper", "sdr"):
            throughput(Path(scratch), preset, float(sys.argv[1]) if len(sys.argv) > 1 else 2)
        fading_loss(Path(scratch))
