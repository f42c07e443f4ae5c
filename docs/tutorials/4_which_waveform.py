# %% [markdown]
# # Which waveform should I choose?
#
# Suppose that the amplifier is what limits you. A signal with high peaks must be backed off from saturation, or its
# distortion leaks into the next channel. So a link's reach follows from two numbers: the back-off that the waveform
# needs, and the $E_b/N_0$ that it needs. At a bit rate $R$ it bears a path loss of
#
# $$L = P_\mathrm{sat} - \text{back-off} - N_0 - 10 \log_{10} R - \frac{E_b}{N_0} \quad \text{(in dB)}.$$
#
# We try one chirp, the paper's two, and 5G's low-peak uplink waveform: π/2-BPSK on shaped DFT-s-OFDM.

# %%
import numpy as np

import csc_im

waveforms = {
    "one chirp": csc_im.Waveform(active=1),
    "two chirps": csc_im.Waveform(active=2),
    "DFT-s-OFDM": csc_im.Waveform("dft-s-ofdm"),
}

# %% [markdown]
# ## Back-off
#
# This is the least, in whole decibels, that gives an adjacent-channel leakage ratio (ACLR) of 30 dB.


# %%
def aclr_db(wf, backoff_db):
    options = {"amplifier": "cmos-60ghz", "backoff_db": backoff_db, "window": 1 / 8, "symbols": 16}
    return -csc_im.measure_spectrum(wf, **options).adjacent_db


backoffs = {name: next(db for db in range(1, 20) if aclr_db(wf, db) >= 30) for name, wf in waveforms.items()}
print(backoffs)

# %% [markdown]
# One chirp has a nearly constant envelope. Two chirps have low *peaks*, but they cancel each other at times, and it
# is the swing that distorts.
#
# ## Energy for each bit
#
# Choosing among many nearly orthogonal chirps is a kind of code, so chirps need less energy than plain BPSK. To be
# fair, DFT-s-OFDM is spread down to the same 21 bits in a symbol.

# %%
points = csc_im.sweep_ber(list(waveforms.values())[:2], ebn0_db=np.arange(0, 4.5, 0.5))
points += csc_im.sweep_ber(waveforms["DFT-s-OFDM"], ebn0_db=np.arange(0, 9), spread_to=21, errors=100)
csc_im.plot_results(points, "energy.png")

# %% [markdown]
# For 1% block errors, two chirps need 2.5 dB and DFT-s-OFDM 7.4 dB. That gain of 5 dB is less than the 8 dB of
# back-off that two chirps give away. One chirp keeps both.
#
# ## In metres
#
# `budget` adds the antennas and the noise. Each waveform is at its own bit rate here.

# %%
for name, wf in waveforms.items():
    reach = csc_im.budget(wf, power_dbm=10, backoff_db=backoffs[name], tx_gain_db=5, rx_gain_db=5)
    print(
        f"{name}: {wf.bit_rate / 1e6:.0f} Mbit/s over {reach.link_range:.0f} m; "
        f"a person at {reach.detection_range:.1f} m, limited by the {reach.limit}"
    )

# %% [markdown]
# ## As radars
#
# The ambiguity function is the matched filter's output for an echo with a Doppler shift $\nu$:
#
# $$\chi(\tau, \nu) = \frac{1}{T} \int_0^T p(t) \, e^{j 2\pi \nu t} \, p^*(t - \tau) \, dt.$$
#
# A chirp's is a ridge. A fast target keeps its whole peak, but shows at the wrong range. A noise-like signal's is a
# thumbtack: the range stays right, but the peak fades once $\nu$ nears the subcarrier spacing.

# %%
csc_im.plot_ambiguity([waveforms["one chirp"], waveforms["DFT-s-OFDM"]], "ambiguity.png")

# %% [markdown]
# So choose one chirp for reach at a low bit rate, and DFT-s-OFDM for bit rate. `csc-im compare` measures eleven
# waveforms in this way, also in fading: see [Chirps and their rivals](../comparison.md).
