# %% [markdown]
# # What is moving, and where is it going?
#
# One symbol gives range. Velocity needs many: a target at $r(t) = r + v t$ turns its echo's phase from symbol to
# symbol. Dividing the echo by what was sent removes the data, and leaves the channel at each time $t_n$ and
# frequency $f_k$:
#
# $$H[n, k] = \sum_i \alpha_i \, e^{-j 4\pi f_k \, r_i(t_n) / c}.$$
#
# Over a band $B$ and a coherent processing interval (CPI) of $T_\mathrm{CPI}$ seconds, that resolves
#
# $$\Delta r = \frac{c}{2B}, \qquad \Delta v = \frac{\lambda}{2\,T_\mathrm{CPI}}.$$
#
# ## One burst
#
# csc-im calls a CPI a *burst*. Here 64 symbols of random data meet a wall, and a walker who is 30 dB weaker.

# %%
import numpy as np

import csc_im

wf, rng = csc_im.Waveform(), np.random.default_rng(0)
times = 2e-4 * np.arange(64)
bits = rng.integers(2, size=(64, wf.bits_per_symbol))
echo = csc_im.motion_echo(wf, bits, times, ranges=[6.0, 3.2], velocities=[0, -1.2], gains=[1, 0.03])
found = csc_im.sense(wf, csc_im.add_noise(wf, echo, snr_db=10, seed=rng), bits, times, clutter=True)
print(f"Without what stands still: {found.ranges.round(3)} m at {found.velocities.round(3)} m/s")

# %% [markdown]
# ## Many bursts
#
# `sense_channel` takes $H$ itself, so it works for any radar, sounder or ray tracer. We write it down for two people
# who pass each other. Each reflects from a torso and from a swinging arm.

# %%
frequencies = 60e9 + 20e6 * np.arange(64)
times = (0.1 * np.arange(30)[:, None] + 3e-4 * np.arange(64)).ravel()  # a burst every 0.1 s


def reflection(gain, ranges):
    return gain * np.exp(-4j * np.pi * np.outer(ranges, frequencies) / csc_im.SPEED_OF_LIGHT)


def person(ranges):
    return reflection(0.1, ranges) + reflection(0.04, ranges + 0.2 + 0.05 * np.sin(6 * times))


response = reflection(1, 6.5 + 0 * times) + person(1.5 + times) + person(5.5 - 1.4 * times + 0.1 * times**2)
response += 0.1 * rng.normal(size=(*response.shape, 2)) @ [1, 1j]
scene = csc_im.sense_channel(response, frequencies, times, window=64, clutter=True)

# %% [markdown]
# A peak of the range–Doppler map counts if it passes a constant-false-alarm-rate (CFAR) threshold. `track` then groups
# each body's peaks, and follows them with Kalman filters, whose state is $(r, v)$:
#
# $$r_{m+1} = r_m + v_m \, \Delta t, \qquad v_{m+1} = v_m + \text{noise}.$$

# %%
tracks = csc_im.track(scene)
print(len(scene.detections), "detections make", tracks)
csc_im.plot_sensing(scene, "tracks.png", tracks=tracks)

# %% [markdown]
# ## Motion below the resolution
#
# A chest moves by millimetres, a small part of one range cell. But the carrier's phase turns by
#
# $$\Delta\varphi = -\frac{4\pi}{\lambda} \, \Delta r,$$
#
# which at 60 GHz is a whole turn for 2.5 mm. The chair in the same cell only moves the centre of that circle.

# %%
times = 0.04 * np.arange(750)
response = reflection(0.1, 2 + 3e-3 * np.sin(2 * np.pi * 14 / 60 * times)) + reflection(0.3, 2.03 + 0 * times)
response += 0.1 * rng.normal(size=(*response.shape, 2)) @ [1, 1j]
chest = csc_im.displacement(response, frequencies, times)
assert chest.amplitude is not None  # It is None if nothing moves periodically.
print(
    f"At {chest.distance:.2f} m: ±{1e3 * chest.amplitude:.1f} mm, {chest.cycles_per_minute:.1f} times a minute"
)
csc_im.plot_displacement(chest, "breathing.png")
