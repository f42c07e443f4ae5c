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
# This is the least, in half decibels, that gives an adjacent-channel leakage ratio (ACLR) of 30 dB. It depends much on
# the amplifier, so we take three: a model of a 60 GHz CMOS amplifier, Rapp's smooth curve, and an ideal limiter.


# %%
def backoff_db(wf, amplifier):
    for level in np.arange(0.5, 20, 0.5):
        options = {"amplifier": amplifier, "backoff_db": level, "window": 1 / 8, "symbols": 16}
        leakage_db = csc_im.measure_spectrum(wf, **options).adjacent_db
        if leakage_db is not None and leakage_db <= -30:
            return float(level)


backoffs = {
    amplifier: {name: backoff_db(wf, amplifier) for name, wf in waveforms.items()}
    for amplifier in ("cmos-60ghz", "rapp:2", "limiter")
}
for amplifier, levels in backoffs.items():
    print(amplifier, levels)

# %% [markdown]
# One chirp has a nearly constant envelope, and so has π/2-BPSK. Two chirps have low *peaks*, but they cancel each other
# at times, and it is the swing that distorts.
#
# ## Energy for each bit
#
# Choosing among many nearly orthogonal chirps is a kind of code. To be fair, DFT-s-OFDM carries the same 21 bits in a
# symbol: once by plain repetition, and once with LTE's tail-biting convolutional code.

# %%
one, two, rival = waveforms.values()
points = csc_im.sweep_ber(one, ebn0_db=range(4), label="one chirp")
points += csc_im.sweep_ber(two, ebn0_db=range(4), label="two chirps")
points += csc_im.sweep_ber(rival, ebn0_db=range(4), spread_to=21, code=True, label="DFT-s-OFDM, coded")
points += csc_im.sweep_ber(rival, ebn0_db=range(9), spread_to=21, label="DFT-s-OFDM, repeated")
csc_im.plot_results(points, "energy.png", y="bler")

# %% [markdown]
# For 1% block errors, repetition needs 7.4 dB. But with the code DFT-s-OFDM needs 2.2 dB, beside 2.0 dB for one chirp
# and 2.5 dB for two. So against a coded rival the back-off decides, and two chirps lose on every amplifier.
#
# ## In metres
#
# `budget` adds the antennas and the noise. Each waveform is at its own bit rate here, and on Rapp's amplifier.

# %%
for name, wf in waveforms.items():
    reach = csc_im.budget(wf, power_dbm=10, backoff_db=backoffs["rapp:2"][name], tx_gain_db=5, rx_gain_db=5)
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
# So choose one chirp for a radar that also carries a few bits, and coded DFT-s-OFDM for a link alone: it reaches about
# as far, and can carry far more. `csc-im compare` measures eleven waveforms in this way, also in fading and as radars:
# see [Chirps and their rivals](../comparison.md).
