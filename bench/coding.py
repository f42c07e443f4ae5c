"""The code: its speed beside NumPy's, and the loss of ``rx`` with every offset unknown.

python bench/coding.py speed
python bench/coding.py rx [--preset NAME] [--packets N] EBN0 ...
"""

import argparse
import tempfile
import time

import numpy as np
import numpy_decoder
from threadpoolctl import threadpool_limits

import csc_im
from csc_im.link.code import encode
from csc_im.modem import packets
from csc_im.waveform.symbols import bits_to_spectra

SIZE, EBN0_DB, RNG = 1024, 0.7, np.random.default_rng(0)


def numpy_seconds(wf: csc_im.Waveform, count: int = 4) -> float:
    """For one packet, from its subcarriers on."""
    shape, seconds = packets.payload_shape(wf, SIZE), 0.0
    variance = shape.symbols / (8 * SIZE) * 10 ** (-EBN0_DB / 10)
    for _ in range(count):
        bits = encode(shape, RNG.integers(2, size=shape.symbols * (wf.bits_per_symbol - shape.parity_bits)))
        noise = RNG.normal(size=(shape.symbols, 2 * wf.shifts)).view(complex) * (variance / 2) ** 0.5
        received, began = (bits_to_spectra(wf, bits) + noise).astype(np.complex64), time.perf_counter()
        words = numpy_decoder.decode(wf, shape.code(shape.blocks[0]), received, variance)
        seconds += time.perf_counter() - began
        if np.mean(words != bits @ 2 ** np.arange(wf.bits_per_symbol)[::-1]) > 0.05:
            raise SystemExit("the NumPy decoder does not decode")
    return seconds / count


def receiving_seconds(wf: csc_im.Waveform, samples: np.ndarray) -> float:
    receiver, began = csc_im.Receiver(wf, threads=1), time.perf_counter()
    heard = receiver.feed(samples) + receiver.finish()
    if csc_im.Reception.from_packets(heard).payload is None:
        raise SystemExit("the recording did not decode")
    return time.perf_counter() - began


def summary(ratios: list[float]) -> str:
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def speed() -> None:
    wf, ratios = csc_im.Waveform(), []
    for seed in range(5):
        run = {"ebn0_db": EBN0_DB, "code": True, "errors": 0, "packets": 64, "threads": 1, "seed": seed}
        (point,) = csc_im.sweep_packets(wf, **run)
        with threadpool_limits(1, "blas"):
            ratios.append(numpy_seconds(wf) / (point.seconds / point.packets))
    print(
        f"Times NumPy's speed at {EBN0_DB} dB, although the sweep also encodes and sends: {summary(ratios)}"
    )
    print(f"{1e3 * point.seconds / point.packets:.1f} ms a packet")
    for name, size in (("sdr", 100_000), ("paper", 15_000)):
        wf, recordings = csc_im.preset(name), []
        with tempfile.TemporaryDirectory() as folder:
            for code in (False, True):
                sent = csc_im.transmit(wf, RNG.bytes(size), f"{folder}/sent", code=code)
                recordings.append(
                    csc_im.impair(sent, f"{folder}/heard", ebn0_db=12, frequency_offset=1e4).read()
                )
        ratios = [np.divide(*(receiving_seconds(wf, each) for each in recordings)) for _ in range(7)]
        longer = len(recordings[1]) / len(recordings[0])
        print(
            f"{name}, clean, coded over plain: bytes a second {summary(ratios)}; samples {longer:.2f} times that"
        )


def rx(wf: csc_im.Waveform, levels: list[float], count: int) -> None:
    """Each packet comes alone, with a delay and offsets of its own."""
    with tempfile.TemporaryDirectory() as folder:
        for ebn0_db in levels:
            lost = 0
            for seed in range(count):
                payload = RNG.bytes(SIZE)
                sent = csc_im.transmit(wf, payload, f"{folder}/sent", code=True)
                share = 8 * SIZE / (len(sent) / wf.samples_per_symbol * wf.bits_per_symbol)
                heard = csc_im.impair(
                    sent,
                    f"{folder}/heard",
                    ebn0_db=ebn0_db + 10 * np.log10(share),
                    delay=RNG.uniform(0, 4) * wf.duration,
                    frequency_offset=RNG.uniform(-2, 2) / wf.duration,
                    clock_offset_ppm=RNG.uniform(-20, 20),
                    seed=seed,
                )
                receiver = csc_im.Receiver(wf, threads=1)
                lost += all(
                    each.payload != payload for each in receiver.feed(heard.read()) + receiver.finish()
                )
            print(f"Eb/N0 {ebn0_db} dB, preamble and header counted: {lost} of {count} lost", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=["speed", "rx"])
    parser.add_argument("ebn0", type=float, nargs="*")
    parser.add_argument("--preset", default="paper")
    parser.add_argument("--packets", type=int, default=500)
    options = parser.parse_intermixed_args()
    if options.job == "speed":
        speed()
    else:
        rx(csc_im.preset(options.preset), options.ebn0, options.packets)
