"""The rivals' tail-biting code against komm's encoder and Viterbi decoder.

    pip install komm
    python bench/outside_code.py

komm's decoder takes a path's first state as given. So it runs once from each of the 64 states, with that state as
the last too, and the best of those paths is the maximum-likelihood word.
"""

import komm
import numpy as np

from csc_im.link import spreading

BITS, WORDS, EBN0_DB = 21, 200, 1.0

# komm's polynomials have the newest input as their lowest bit.
code = komm.ConvolutionalCode([[int(f"{taps:07b}"[::-1], 2) for taps in spreading.GENERATORS]])
machine = code.finite_state_machine()
rng = np.random.default_rng(0)
bits = rng.integers(2, size=(WORDS, BITS))
theirs = komm.TerminatedConvolutionalCode(code, BITS, "tail-biting").encode(bits)
ours = spreading.encode(bits)
print(f"Codewords that differ: {np.any(theirs != ours.reshape(WORDS, -1), axis=1).sum()} of {WORDS}")

soft = (1 - 2 * ours) * (2 * 10 ** (EBN0_DB / 10) / 3) ** 0.5 + rng.normal(size=ours.shape)
output_bits = np.arange(8)[:, None] >> np.arange(3) & 1


def decode(values):
    costs, paths = values @ output_bits.T, []
    for state in range(machine.num_states):
        start = np.where(np.arange(machine.num_states) == state, 0.0, np.inf)
        inputs, metrics = machine.viterbi(costs, lambda output, row: row[output], start)
        paths.append((metrics[state], inputs[:, state].tolist()))
    return min(paths)[1]


decided, expected = spreading.decode(soft), np.array([decode(each) for each in soft])
print(f"Decisions that differ: {np.any(decided != expected, axis=1).sum()} of {WORDS}")
print(
    f"Words in error at {EBN0_DB:g} dB, for komm {komm.__version__}: {np.any(expected != bits, axis=1).sum()}"
)
