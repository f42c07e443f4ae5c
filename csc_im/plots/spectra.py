"""Draw a power spectral density, and its spectral mask."""

import numpy as np
from matplotlib.figure import Figure

from ..modem.spectrum import Spectrum
from ..support.writing import FilePath
from .style import COLOURS, THEORY, add_legend, new_figure, save

# The axis reaches at most this far below the peak, unless the mask goes lower.
_DYNAMIC_RANGE_DB = 90
_UNITS = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))


def plot_spectrum(spectrum: Spectrum, path: FilePath | None = None) -> Figure:
    """Draw a result of ``measure_spectrum``, and save it to ``path`` if given.

    >>> import csc_im
    >>> figure = csc_im.plot_spectrum(csc_im.measure_spectrum(csc_im.preset("sdr"), symbols=20))
    """
    if not isinstance(spectrum, Spectrum):
        raise ValueError("the spectrum must come from measure_spectrum")
    figure, (axes,) = new_figure()
    size, unit = next((each for each in _UNITS if spectrum.frequencies[-1] >= each[0]), (1, "Hz"))
    offsets, bottom = spectrum.frequencies / size, max(-_DYNAMIC_RANGE_DB, spectrum.density_db.min())
    axes.plot(offsets, spectrum.density_db, color=COLOURS[0], linewidth=1)
    if spectrum.mask_db is not None and spectrum.mask_frequency is not None:
        axes.plot(offsets, spectrum.mask_db, label="mask", **THEORY)
        level = np.interp(spectrum.mask_frequency, spectrum.frequencies, spectrum.density_db)
        words = f"least margin: {spectrum.mask_margin_db:.1f} dB"
        axes.plot(spectrum.mask_frequency / size, level, "o", color=COLOURS[1], fillstyle="none", label=words)
        bottom = min(bottom, spectrum.mask_db.min())
    title = f"99% of the power in {spectrum.occupied_bandwidth / size:.4g} {unit}"
    if spectrum.adjacent_db is not None:
        title += f"; ACLR {-spectrum.adjacent_db:.1f} dB"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=f"Offset from the carrier ({unit})", ylabel="Power spectral density (dBr)")
    axes.set_ylim(bottom - 3, 3)
    add_legend(figure)
    return save(figure, path)
