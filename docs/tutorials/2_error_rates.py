# %% [markdown]
# # What error rate does my chirp have on my channel?
#
# A chirp is any phase $\psi(u)$ over one symbol, with $u = t/T$ from 0 to 1. Its frequency is $\psi'(u)/2\pi$
# subcarriers, and must stay within $\pm M/2$. Here is a nonlinear one, which lingers in the middle of the band to
# lower its range sidelobes. We use the SDR preset's 181 subcarriers.

# %%
import numpy as np

import csc_im


def phase(u):
    x = 2 * u - 1  # the frequency is 45x + 35x³ subcarriers
    return np.pi * (45 * x**2 / 2 + 35 * x**4 / 4)


linear, mine = csc_im.preset("sdr"), csc_im.preset("sdr", chirp=phase)
for wf in linear, mine:
    print(f"{wf.bits_per_symbol} bits a symbol; {wf.bandwidth / 1e6:.1f} MHz hold its power")

# %% [markdown]
# ## The channel
#
# Each path has a delay $\tau_i$, a mean power, and a Rician factor $K$, which is 0 for Rayleigh fading. A sweep draws
# the gains $g_i$ anew for each symbol, and the receiver knows
#
# $$H_k = \sum_i g_i \, e^{-j 2\pi (f_c + k/T) \tau_i}.$$

# %%
office = csc_im.Channel.from_taps([0, 100e-9, 250e-9, 400e-9], [0, -3, -7, -12])

# %% [markdown]
# ## The curve
#
# A symbol has energy 1 and $p$ bits, and each subcarrier has noise of variance $\sigma^2$. So
#
# $$\frac{E_b}{N_0} = \frac{1}{p\,\sigma^2}, \qquad \mathrm{SNR} = \frac{1}{M \sigma^2}.$$
#
# Each point runs until it has 200 block errors, which gives a 95% interval of ±14%. A block is one symbol.

# %%
levels = np.arange(0, 15, 2)
points = csc_im.sweep_ber(linear, ebn0_db=levels, channel=office, label="linear")
points += csc_im.sweep_ber(mine, ebn0_db=levels, channel=office, label="mine")
for point in points[-3:]:
    print(
        f"{point.ebn0_db:2.0f} dB: BLER {point.bler:.1e}, from {point.block_errors} errors in {point.frames} symbols"
    )
csc_im.plot_results(points, "fading.png")

# %% [markdown]
# The two curves nearly coincide. Both chirps spread each symbol over a band that is wider than the channel's
# coherence bandwidth, so both gather all four paths.
#
# ## Can it be trusted?
#
# In white noise there is theory to check against. The union bound adds up the chance of each wrong word $x'$:
#
# $$P_e \le \operatorname{mean}_x \sum_{x' \ne x} Q\left(\frac{\lVert x - x' \rVert}{\sqrt{2\sigma^2}}\right).$$
#
# It becomes tight as errors become rare. Importance sampling reaches such rates in seconds, by drawing noise that
# causes errors, and weighting each by how unlikely that noise was.

# %%
deep = csc_im.sweep_ber(mine, ebn0_db=np.arange(0, 9), method="importance")
print(f"At 8 dB: {deep[-1].bler:.2e} measured, and {deep[-1].union_bound:.2e} by the bound")
csc_im.plot_results(deep, "awgn.png")
