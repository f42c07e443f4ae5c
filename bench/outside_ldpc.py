"""``bit_llrs`` in front of another library's LDPC decoder, beside hard decisions in front of the same.

    pip install ldpc
    python bench/outside_ldpc.py [PACKETS]

The code is regular, of rate 0.8 and about the length of a 1024-byte packet. Random bits are sent and decoded toward
their own syndrome, which is a random coset of the code and needs no encoder.
"""

import sys

import numpy as np
from ldpc import BpDecoder
from scipy import sparse, special

import csc_im

WF, RNG = csc_im.Waveform(), np.random.default_rng(0)
SYMBOLS, RATE, EDGES = 490, 0.8, 3
LENGTH = SYMBOLS * WF.bits_per_symbol


def parity_checks() -> sparse.csr_matrix:
    each = round(LENGTH * (1 - RATE) / EDGES)
    rows = np.concatenate([layer * each + RNG.permutation(LENGTH) % each for layer in range(EDGES)])
    return sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, np.tile(np.arange(LENGTH), EDGES))))


def decoded(checks: sparse.csr_matrix, syndrome: np.ndarray, llrs: np.ndarray) -> np.ndarray:
    """This decoder takes hard bits and the chance that each is wrong. A negative ln P(0)/P(1) is a 1."""
    hard, doubts = (llrs < 0).astype(np.uint8), special.expit(-np.minimum(np.abs(llrs), 15))
    decoder = BpDecoder(checks, error_channel=doubts, max_iter=50, bp_method="product_sum")
    return hard ^ decoder.decode((checks @ hard + syndrome) % 2)


def main(count: int) -> None:
    checks = parity_checks()
    for ebn0_db in (1.5, 2.0, 2.5, 3.0):
        level, lost = {"ebn0_db": ebn0_db + 10 * np.log10(RATE)}, np.zeros(2, int)
        for _ in range(count):
            bits = RNG.integers(2, size=LENGTH, dtype=np.uint8)
            samples = csc_im.add_noise(WF, csc_im.modulate(WF, bits.reshape(SYMBOLS, -1)), **level, seed=RNG)
            soft = csc_im.bit_llrs(WF, samples, **level).ravel()
            hard = np.sign(soft) * -special.logit(special.expit(-np.abs(soft)).mean())
            lost += [(decoded(checks, checks @ bits % 2, llrs) != bits).any() for llrs in (soft, hard)]
        print(
            f"Eb/N0 {ebn0_db} dB: of {count} packets, {lost[0]} lost with soft and {lost[1]} with hard outputs"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
