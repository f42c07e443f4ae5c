# %% [markdown]
# # How does one waveform carry bits and range?
#
# A radar chirp sweeps a band of width $D/T$ in a time $T$. Shifted circularly in time, it is as good a radar signal
# as before. So the transmitter is free to choose the shift, and that choice carries bits: *index modulation*.
#
# We take the paper's waveform, which sends $L = 2$ of $M = 1448$ shifts at once, each with a sign.
# As a script, this file saves its three figures in the current folder.

# %%
import numpy as np

import csc_im

wf = csc_im.Waveform()
bits = np.array([0, 1, 1, 0, 1, 0, 0] * 3)
indices, symbols = csc_im.map_bits(wf, bits)
print(f"{wf.index_bits} bits choose the shifts {indices}, and 2 more their signs {symbols.real}")

# %% [markdown]
# ## The transmitter
#
# A delay is a linear phase across frequency. With the chirp's Fourier coefficients $c_k$, the shifts $i_l$ and the PSK
# symbols $s_l$, subcarrier $k$ therefore carries, as in the paper's equation (4),
#
# $$w_k = \frac{c_k}{\sqrt{L}} \sum_{l=0}^{L-1} s_l \, e^{-j 2\pi k i_l / M}.$$
#
# The sum is a DFT of a vector with only $L$ entries. So this is DFT-spread OFDM with a spectral shaping $c_k$, and an
# ordinary OFDM modulator sends it. The spectrogram shows the two chirps, each wrapping round at its own shift.

# %%
csc_im.plot_symbol(wf, bits, "symbol.png")

# %% [markdown]
# ## The link's receiver
#
# After its DFT the receiver has $b_k = H_k w_k + \eta_k$. One inverse DFT correlates that with every shift:
#
# $$d_m = \sum_k H_k^* c_k^* \, b_k \, e^{j 2\pi k m / M}.$$
#
# The two peaks of $d_m$ are the shifts, and their signs the symbols. They gather the energy of all 1448 subcarriers,
# which is why the signal may lie far below the noise.

# %%
heard = csc_im.add_noise(wf, csc_im.modulate(wf, bits), snr_db=-12, seed=0)
b = np.fft.fft(heard[wf.cp_size :], norm="forward")[wf.subcarriers]
d = np.exp(2j * np.pi * np.outer(np.arange(wf.shifts), wf.subcarriers) / wf.shifts) @ (
    wf.coefficients.conj() * b
)
print("At an SNR of -12 dB the peaks are at", np.sort(np.argsort(abs(d.real))[-2:]))
print("demodulate makes", (csc_im.demodulate(wf, heard) != bits).sum(), "errors")

# %% [markdown]
# ## The radar's receiver
#
# The radar knows what it sent. A target at range $r$ delays that by $\tau = 2r/c$, so the same correlation, now with
# $w_k$ and over $\tau$, is the matched filter of equation (11):
#
# $$z(\tau) = \sum_k w_k^* \, b_k \, e^{j 2\pi (f_c + k/T) \tau}.$$
#
# The paper takes a target's gain to be real, and finds the peak of $|\mathrm{Re}\, z|$. That *coherent* search reads
# the carrier's phase, and at a low SNR it misses by half wavelengths. Here we take the peak of $|z|$, which suits any
# gain.

# %%
echo = csc_im.add_noise(wf, csc_im.radar_echo(wf, bits, ranges=[2.0, 4.5], gains=[1, 0.2]), snr_db=5, seed=1)
found = csc_im.estimate_range(wf, echo, bits, targets=2, coherent=False)
print("Targets at", found.ranges.round(4), "m, ±", (1e3 * found.uncertainties).round(2), "mm")
csc_im.plot_range_profile(*csc_im.range_profile(wf, echo, bits), "profile.png", found=found)

# %% [markdown]
# ## The catch, and the paper's remedy
#
# Each chirp of an echo also matches the *other* chirp that was sent. That makes a false peak, 6 dB down, as far from
# the target as the two shifts are apart. *Index separation* allows only pairs at least $S$ shifts apart, which leaves
#
# $$C = \binom{M}{2} - M(S - 1)$$
#
# of them. Only $2^{19}$ are needed for 19 bits, so $S$ can be 362 for free. That keeps the false peaks a whole
# cyclic prefix from their target, at the end of the ranges that are searched or beyond it.

# %%
print(
    {separation: csc_im.count_combinations(1448, 2, separation) for separation in (1, 362, 363)}, "and", 2**19
)
csc_im.plot_autocorrelation([csc_im.Waveform(separation=1), wf], "spikes.png")
