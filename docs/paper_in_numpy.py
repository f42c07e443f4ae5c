"""Hoque and Şahin's scheme in plain NumPy, in their notation. It is for reading and copying, and needs no csc-im.

One symbol at a time, and nothing is tuned for speed. csc-im's tests hold its kernels to this file.

>>> link = Scheme(M=64, D=50, N=128, N_CP=32, S=16)
>>> bits = [1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0]
>>> w = link.spectrum(*link.map(bits))
>>> b = link.receive(link.modulate(w))
>>> link.demap(*link.detect_greedy(link.despread(b, H_k=1))) == bits
True
>>> ranges, gains = link.estimate(w, -0.5 * link.t(0.3) * w, R=1)
>>> print(ranges.round(6), gains.round(3))
[0.3] [-0.5]
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

LIGHT = 299_792_458.0


@dataclass
class Scheme:
    M: int = 1448  # circular shifts, and subcarriers
    D: float = 1300  # the chirp's sweep, in subcarriers
    N: int = 2048  # samples in a symbol
    N_CP: int = 512  # samples in its cyclic prefix
    L: int = 2  # chirps that are sent at once
    H: int = 2  # PSK phases of each
    S: int = 362  # the least circular distance between two of them: the index separation
    f_sample: float = 10.56e9
    f_c: float = 64.8e9

    # The chirp

    @cached_property
    def k(self):
        """The subcarriers, from L_d to L_u."""
        return np.arange(self.M) - (self.M - 1) // 2

    @cached_property
    def c(self):
        """c_k, the Fourier coefficients of a linear chirp B_0(t), with unit power. Assign your own for another."""
        u = np.arange(64 * self.N) / (64 * self.N)  # t/T
        c = np.fft.fft(np.exp(1j * np.pi * self.D * (u**2 - u)))[self.k]
        return c / np.linalg.norm(c)

    # The mapper: p1 bits choose L indices, and p2 = L log2 H bits their PSK symbols

    def distance(self, i, j):
        return np.minimum(abs(i - j), self.M - abs(i - j))

    @cached_property
    def combinations(self):
        """All whose indices are S apart around the circle, in lexicographic order. Theorem 1 counts them for L = 2."""
        every = itertools.combinations(range(self.M), self.L)
        return [
            i
            for i in every
            if all(self.S <= b - a <= self.M - self.S for a, b in itertools.combinations(i, 2))
        ]

    @cached_property
    def p1(self):
        return len(self.combinations).bit_length() - 1

    @property
    def p(self):
        return self.p1 + self.L * (self.H.bit_length() - 1)

    @cached_property
    def psk(self):
        """The H symbols, by their Gray labels."""
        h = np.arange(self.H)
        return np.exp(2j * np.pi * np.argsort(h ^ h >> 1) / self.H)

    def map(self, bits):
        """p bits to the indices i_l and the symbols s_l."""
        assert len(bits) == self.p, f"a symbol carries {self.p} bits"
        i = self.combinations[number(bits[: self.p1])]
        labels = [number(each) for each in np.reshape(bits[self.p1 :], (self.L, -1))]
        return np.array(i), self.psk[labels]

    def demap(self, i, s):
        order = np.argsort(i)
        bits = binary(self.combinations.index(tuple(np.array(i)[order])), self.p1)
        for symbol in np.array(s)[order]:
            bits += binary(abs(self.psk - symbol).argmin(), self.H.bit_length() - 1)
        return bits

    # The modulator: DFT-s-OFDM, whose spectral shaping c_k turns each pulse into a chirp

    def spectrum(self, i, s):
        """w_k = c_k Σ_l s_l exp(-j2πk i_l/M) / √L: the M-point DFT of d_m, which is s_l at i_l and else 0."""
        i, s = np.asarray(i), np.asarray(s)
        tones = np.exp(-2j * np.pi * (i[..., None] * self.k % self.M) / self.M)
        return self.c * (s[..., None] * tones).sum(-2) / np.sqrt(self.L)

    def modulate(self, w):
        """p[n] = Σ_k w_k exp(j2πkn/N), for n from -N_CP on."""
        bins = np.zeros((*w.shape[:-1], self.N), complex)
        bins[..., self.k] = w
        return (np.fft.ifft(bins) * self.N)[..., np.arange(-self.N_CP, self.N)]

    def receive(self, samples):
        """b_k = H_k w_k + η_k: drop the prefix, and take the DFT."""
        return np.fft.fft(samples[..., self.N_CP :])[..., self.k] / self.N

    def noise(self, snr_db, rng):
        """η_k, of variance σ² = 1 / (M · SNR), since w_k has unit power in all."""
        return rng.normal(size=(self.M, 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / self.M / 2)

    # The link's two detectors

    def despread(self, b, H_k):
        """d_m = Σ_k conj(H_k c_k) b_k exp(j2πkm/M): every shift's matched filter. The paper gives it a tilde."""
        bins = np.zeros(b.shape, complex)
        bins[..., self.k] = np.conj(H_k * self.c) * b
        return np.fft.ifft(bins) * self.M

    def scores(self, d):
        """For each shift, the largest Re{d_m conj(s)}, and the PSK symbol s that gives it."""
        values = np.outer(d, self.psk.conj()).real
        return values.max(1), self.psk[values.argmax(1)]

    def detect_correlation(self, d):
        """The paper's ML detector: the combination with the largest Σ_l Re{d[i_l] conj(s_l)}."""
        score, s = self.scores(d)
        i = np.array(self.combinations[score[np.array(self.combinations)].sum(1).argmax()])
        return i, s[i]

    def detect_greedy(self, d):
        """Its low-complexity form: the best shift, and then the best that is at least S from those found."""
        score, s = self.scores(d)
        i = []
        for _ in range(self.L):
            i.append(score.argmax())
            score[self.distance(np.arange(self.M), i[-1]) < self.S] = -np.inf
        return np.array(i), s[i]

    # The radar's two estimators

    def t(self, ranges):
        """t(τ): the response exp(-j2π(f_c + k/T)τ) of a target at each range, for τ = 2r/c."""
        frequencies = self.f_c + self.k * self.f_sample / self.N
        return np.exp(-2j * np.pi * np.multiply.outer(2 * np.asarray(ranges) / LIGHT, frequencies))

    def best_range(self, y):
        """Where |Re{t(τ)ᴴ y}| is largest within the prefix. It has a lobe every quarter wavelength."""
        step, farthest = LIGHT / self.f_c / 128, LIGHT * self.N_CP / self.f_sample / 2
        ranges = np.arange(0, farthest, step)
        for _ in range(4):  # ever finer, around the 32 best points, since neighbouring lobes nearly tie
            pieces = np.array_split(ranges, len(ranges) // 1000 + 1)
            sizes = np.concatenate([abs((self.t(each).conj() @ y).real) for each in pieces])
            best = ranges[np.argsort(-sizes)[:32]]
            ranges, step = np.add.outer(best, step * np.linspace(-1, 1, 21)).ravel(), step / 10
        return best[0]

    def estimate(self, w, b, R, variance=None):
        """The ranges and real gains of R targets, by the matched filter; or, given the noise's σ², by LMMSE.

        Each target is taken out of b before the next is sought.
        """
        ranges, gains = np.zeros(R), np.zeros(R)
        for n in range(R):
            matched = w.conj() * b
            ranges[n] = self.best_range(matched if variance is None else matched / (abs(w) ** 2 + variance))
            gains[n] = (self.t(ranges[n]).conj() @ matched).real / (np.vdot(w, w).real + (variance or 0))
            b = b - gains[n] * w * self.t(ranges[n])
        return ranges, gains


def number(bits):
    """Most significant first."""
    return sum(int(bit) << place for place, bit in enumerate(reversed(bits)))


def binary(value, width):
    return [int(value) >> place & 1 for place in reversed(range(width))]
