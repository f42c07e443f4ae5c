"""csc-im's OCDM against HermesPy's: the same samples, and HermesPy's samples through csc-im's receiver.

    python bench/outside_ocdm.py        needs pip install hermespy

HermesPy sends with the Fresnel transform, and csc-im with its inverse. So one's samples are the other's conjugate.
"""

import numpy as np
from hermespy.modem import OCDMWaveform

import csc_im
from csc_im.waveform.full_rate import Ocdm

rng = np.random.default_rng(0)
for shifts in 64, 181, 362:
    bits = rng.integers(2, size=(100, 2 * shifts))
    symbols = np.array([1, 1j, -1j, -1])[2 * bits[:, ::2] + bits[:, 1::2]]
    theirs = OCDMWaveform(shifts, [], [])._forward_transformation(symbols.conj(), 1).conj()
    wf = csc_im.Waveform("ocdm", shifts=shifts)
    ours = np.fft.ifft(Ocdm().spectra(wf, bits), norm="forward")
    channel = np.fft.fft([1, 0.5j, -0.3], shifts)
    soft = Ocdm().soft_bits(csc_im.Frames(wf, channel * np.fft.fft(theirs, norm="forward"), channel, 1e-6))
    print(
        f"M = {shifts}: samples differ by {np.abs(ours - theirs).max():.1e}; {np.sum((soft < 0) != bits)} bit errors"
    )
