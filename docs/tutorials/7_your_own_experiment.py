# %% [markdown]
# # What if my experiment is none of the built-in sweeps?
#
# `csc_im.sweep` runs any function of a random generator. It gives the means of what that returns, with intervals, and
# it stops, resumes, merges and plots as the other sweeps do.
# As a script, this file saves one figure in the current folder.
#
# Three experiments share a link in multipath.

# %%
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

import csc_im

wf = csc_im.preset("sdr")
channel = csc_im.read_channel("tdl-c", delay_spread=100e-9)


def send(rng, frames):
    bits = rng.integers(2, size=(frames, wf.bits_per_symbol))
    return bits, csc_im.modulate(wf, bits)


def errors(bits, received, response):
    return {"bler": (csc_im.demodulate(wf, received, response) != bits).any(1)}


# %% [markdown]
# **A channel estimated from pilots.** Each pilot symbol has the same energy on all subcarriers. The least-squares
# estimate is their mean, and the pilots' energy is not counted in Eb/N0.


# %%
def estimated(rng, frames, *, ebn0_db, pilots):
    bits, samples = send(rng, frames)
    faded, response = csc_im.fade(wf, samples, channel, seed=rng)
    heard = csc_im.from_subcarriers(wf, np.repeat(response[None], pilots, 0) / wf.shifts**0.5)
    heard = csc_im.to_subcarriers(wf, csc_im.add_noise(wf, heard, ebn0_db=ebn0_db, seed=rng))
    return errors(
        bits, csc_im.add_noise(wf, faded, ebn0_db=ebn0_db, seed=rng), heard.mean(0) * wf.shifts**0.5
    )


# %% [markdown]
# **Two receive antennas.** Maximum-ratio combining makes one channel of them, whose power is the sum of theirs.


# %%
def combined(rng, frames, *, ebn0_db, antennas):
    bits, samples = send(rng, frames)
    faded, response = csc_im.fade(wf, np.repeat(samples[None], antennas, 0), channel, seed=rng)
    received = csc_im.to_subcarriers(wf, csc_im.add_noise(wf, faded, ebn0_db=ebn0_db, seed=rng))
    gain = np.linalg.norm(response, axis=0)
    return errors(bits, csc_im.from_subcarriers(wf, (response.conj() * received).sum(0) / gain), gain)


# %% [markdown]
# **A second user** sends chirps of its own at the same time, through a channel of its own.


# %%
def shared(rng, frames, *, ebn0_db, other_db):
    (bits, samples), (_, other) = send(rng, frames), send(rng, frames)
    faded, response = csc_im.fade(wf, samples, channel, seed=rng)
    faded += 10 ** (other_db / 20) * csc_im.fade(wf, other, channel, seed=rng)[0]
    return errors(bits, csc_im.add_noise(wf, faded, ebn0_db=ebn0_db, seed=rng), response)


# %%
figure = Figure(figsize=(11, 3.6), layout="constrained")
experiments: dict[Callable, dict] = {
    estimated: {"pilots": [1, 4]},
    combined: {"antennas": [1, 2]},
    shared: {"other_db": [-3, -10]},
}
for axes, (trial, grid) in zip(figure.subplots(1, 3, sharey=True), experiments.items(), strict=True):
    points = csc_im.sweep(trial, {"ebn0_db": range(0, 13, 3), **grid}, frames=5000, until={"bler": 100})
    csc_im.plot_results(points, ax=axes, title=trial.__name__)
figure.savefig("experiments.png")
figure  # noqa: B018

# %% [markdown]
# A least-squares estimate is costly, because each subcarrier lies far below the noise. And a strong second user
# leaves a floor: its chirps are as good as ours, and win whenever its channel is the stronger.
