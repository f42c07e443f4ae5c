"""The README's picture: one symbol, as the link's receiver and the radar see it.

python bench/idea_picture.py docs/idea.png
"""

import sys

import numpy as np

import csc_im
from csc_im.plots.signals import spectrogram
from csc_im.plots.style import COLOURS, new_figure

wf, bits = csc_im.Waveform(), np.array([0, 1, 1, 0, 1, 0, 0] * 2 + [0, 1, 1, 0, 1, 0, 1])
figure, (symbol, link, radar) = new_figure(1, 3, height=2.7)
figure.set_figwidth(10)

times, frequencies, power_db = spectrogram(wf, bits)
symbol.pcolormesh(times * 1e9, frequencies / 1e9, power_db, vmin=-20, vmax=0, cmap="Blues")
symbol.set(title="21 bits shift two chirps", xlabel="Time (ns)", ylabel="Frequency (GHz)", ylim=(-4, 4))

heard = csc_im.add_noise(wf, csc_im.modulate(wf, bits), snr_db=-7, seed=0)
matched = np.fft.fft(heard[wf.cp_size :], norm="forward")[wf.subcarriers] * wf.coefficients.conj()
link.plot(
    np.fft.ifft(np.roll(matched, wf.subcarriers[0]), norm="forward").real, color=COLOURS[0], linewidth=0.7
)
link.set(title="The link reads the shifts and signs", xlabel="Shift", ylabel="Correlation")

echo = csc_im.add_noise(wf, csc_im.radar_echo(wf, bits, [2.0, 4.5], [1, 0.5]), snr_db=0, seed=0)
radar.plot(*csc_im.range_profile(wf, echo, bits), color=COLOURS[1], linewidth=0.7)
radar.set(title="The radar reads the echoes", xlabel="Range (m)", ylabel="Gain")
figure.savefig(sys.argv[1], dpi=130)
