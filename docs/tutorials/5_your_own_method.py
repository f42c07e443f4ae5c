# %% [markdown]
# # How does my own detector or estimator compare?
#
# A sweep takes a function wherever it takes a method's name. The function gets the very frames that the built-in
# methods get, so the curves differ only by the method. As a script, this file saves two figures in the current folder.
#
# ## A noncoherent detector
#
# One chirp without a phase is LoRa's symbol. Its usual receiver needs no channel estimate: it takes the shift at which
# the matched filter's output is largest in size.

# %%
import numpy as np

import csc_im

wf = csc_im.preset("sdr", shifts=128, deviation=120, active=1, psk=1)


def noncoherent(frames):
    outputs = np.fft.ifft(frames.received * frames.wf.coefficients.conj())  # One row for each frame.
    return csc_im.demap_bits(frames.wf, abs(outputs).argmax(1, keepdims=True), [1])


points = csc_im.sweep_ber(wf, detector=["ml", noncoherent], ebn0_db=range(7))
csc_im.plot_results(points, "noncoherent.pdf", y="bler", style="ieee")

# %% [markdown]
# Not knowing the phase costs about a decibel. The figure is ready for a paper: one column wide, and in black and white.
#
# ## ESPRIT
#
# Divided by what was sent, a target's echo is a tone across the subcarriers, whose frequency is its delay. ESPRIT finds
# such tones from the way that their subspace turns from one subcarrier to the next.


# %%
def esprit(echoes, length=40):
    inside = abs(echoes.wf.subcarriers) < 0.45 * echoes.wf.deviation  # The chirp is weak beyond its sweep.
    response = (echoes.received / echoes.sent).mean(1)[:, inside]
    windows = np.lib.stride_tricks.sliding_window_view(response, length, axis=1)
    subspace = np.linalg.eigh(windows.mT @ windows.conj())[1][..., -echoes.targets :]
    turns = np.linalg.eigvals(np.linalg.pinv(subspace[:, :-1]) @ subspace[:, 1:])
    return -np.angle(turns) / (2 * np.pi) * echoes.wf.duration * csc_im.SPEED_OF_LIGHT / 2


scene = [csc_im.Target((40, 60)), csc_im.Target((80, 100), 0.5)]
points = csc_im.sweep_range(
    wf, estimator=["joint", esprit], scene=scene, coherent=False, snr_db=range(-5, 31, 5), trials=500
)
csc_im.plot_results(points, "esprit.png")

# %% [markdown]
# ESPRIT needs no search, but it stays above the bound that the joint fit reaches.
#
# From the command line, put the function in a file and name it: `csc-im sweep ber --detector ml,mine.py:noncoherent`.
# [Your own code](../own-code.md) lists what each function gets.
