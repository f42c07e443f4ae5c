# %% [markdown]
# # How do I add another waveform?
#
# A `Modulation` says how bits go onto the $M$ subcarriers, and how they come off again. Here it is affine frequency
# division multiplexing (AFDM; Bemani, Ksairi and Kountouris, 2023), which sends QPSK symbols $x$ as $A^H x$:
#
# $$A = \Lambda_{c_2} F \Lambda_{c_1}, \qquad \Lambda_c = \mathrm{diag}(e^{-j 2\pi c n^2}),$$
#
# where $F$ is the unitary DFT. If $M$ is even and $2Mc_1$ is whole, its prefix is the ordinary cyclic one.
# As a script, this file saves one figure in the current folder.

# %%
import numpy as np
from numpy.fft import fft, ifft

import csc_im


class Afdm(csc_im.Modulation):
    def chirps(self, wf):
        n = np.arange(wf.shifts)
        return [np.exp(-2j * np.pi * c * n**2) for c in (3 / (2 * wf.shifts), 2**0.5 / wf.shifts**2)]

    def bits_per_symbol(self, wf):
        return 2 * wf.shifts

    def spectra(self, wf, bits):
        first, second = self.chirps(wf)
        symbols = (1.0 - 2 * bits).view(complex) / 2**0.5
        return fft(ifft(symbols / second) / first) / wf.shifts**0.5

    def soft_bits(self, frames):  # One MMSE tap on each subcarrier, and then A.
        first, second = self.chirps(frames.wf)
        noise = (frames.variance + frames.interference) * frames.wf.shifts
        equalised = frames.received * frames.response.conj() / (abs(frames.response) ** 2 + noise)
        return (fft(ifft(equalised) * first) * second).view(float)

    def detect(self, frames):
        return self.soft_bits(frames) < 0


# %% [markdown]
# Before we trust a curve, we hold the fast form to the defining matrix.

# %%
wf = csc_im.preset("sdr", chirp=Afdm(), shifts=180)
n, bits = np.arange(180), np.random.default_rng(0).integers(2, size=(1, 360))
matrix = (
    np.exp(-2j * np.pi * (3 / 360 * n**2 + np.outer(n, n) / 180 + 2**0.5 / 180**2 * n[:, None] ** 2))
    / 180**0.5
)
symbols = ((1 - 2 * bits[0, ::2]) + 1j * (1 - 2 * bits[0, 1::2])) / 2**0.5
sent = csc_im.to_subcarriers(wf, csc_im.modulate(wf, bits))
assert np.allclose(sent, fft(matrix.conj().T @ symbols) / 180)

# %% [markdown]
# It now works wherever `ofdm` does: here in multipath, but also in `sweep_range`, `sweep_pmepr`, `measure_spectrum`
# and `compare`.

# %%
channel = csc_im.read_channel("tdl-c", delay_spread=100e-9)
points = csc_im.sweep_ber(
    [wf, csc_im.preset("sdr", chirp="ofdm", shifts=180)], channel=channel, ebn0_db=range(0, 21, 4), errors=500
)
csc_im.plot_results(points, "afdm.png", y="ber")

# %% [markdown]
# Each AFDM symbol is spread over the whole band, so it escapes the fades that take OFDM's subcarriers one by one.
