"""This module makes a radio's recording fit to be compared sample by sample, and says what is wrong with it."""

import dataclasses

import numpy as np

from ...iq.recording import Mended, Recording, captures, continuous, stretch
from ...iq.resampling import at_waveform_rate
from ...support.notices import notify
from ...waveform.parameters import Waveform

# So many stretches of so many samples, spread over the recording, are checked for clipping.
_LOOKS, _LOOK = 16, 1 << 14
# If a larger share of the values than this equals the very largest or smallest, a converter has cut them off.
_CLIPPED_SHARE = 0.005
# If the values take fewer levels than this, the outermost are common without any clipping.
_FEWEST_LEVELS = 8


def prepared(recording: Recording, wf: Waveform, tune: float = 0.0) -> Recording:
    """Return the recording at the waveform's rate, with zeros for the samples that are damaged or declared lost."""
    parts = captures(recording)
    if len({part.frequency for part in parts} - {None}) > 1:
        notify(
            "retuned",
            f"The targets' phases change where {recording.name} is retuned, so some may be weakened or lost; "
            "range each capture as a recording of its own.",
        )
    if lost := sum(part.lost for part in parts):
        notify("declared_gap", f"{recording.name} declares {lost} samples lost; the gaps are bridged.")
    mended = dataclasses.replace(recording, _samples=Mended(recording._samples, recording.name))
    return at_waveform_rate(continuous(mended), wf, tune)


def clipped_share(values: np.ndarray) -> float:
    """Return the share of some real values that a converter has cut off, or 0 if chance could explain it."""
    values = values[values != 0]
    if len(np.unique(values)) < _FEWEST_LEVELS:
        return 0.0
    extremes = np.count_nonzero((values == values.max()) | (values == values.min()))
    share = float(extremes - 2) / len(values)  # Unclipped values have two extremes too.
    return share if share > _CLIPPED_SHARE else 0.0


def report_clipping(recording: Recording) -> None:
    """Say so if a converter has cut off the largest I and Q values. Resampling would hide that."""
    mended = dataclasses.replace(recording, _samples=Mended(recording._samples, None))
    starts = np.linspace(0, len(recording), min(_LOOKS, len(recording) // _LOOK + 1), endpoint=False)
    values = np.concatenate([stretch(mended, int(start), _LOOK) for start in starts]).view(np.float32)
    if share := clipped_share(values):
        notify(
            "clipped",
            f"{recording.name} is clipped in {share:.1%} of its values. That mixes returns into ghosts at the "
            "sums and differences of their ranges; record it with less gain.",
        )
