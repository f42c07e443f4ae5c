"""Making a radio's recording fit to be compared sample by sample, and saying what is wrong with it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...iq.recording import Recording, Samples, captures, continuous, is_sane, stretch
from ...iq.resampling import at_waveform_rate
from ...support.notices import notify
from ...waveform.parameters import Waveform

_LOOKS, _LOOK = 16, 1 << 14  # stretches looked at for clipping, and the samples in each
_CLIPPED_SHARE = 0.005  # of the values lie at the very largest only if something cut them off there
_FEWEST_LEVELS = 8  # with fewer, the outermost are common without any clipping


@dataclass
class _Mended:
    """Samples with zeros in place of NaN and infinity. Symbols that hold such zeros are left out later."""

    samples: Samples
    name: str | None  # for the notice, if there is to be one

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, span: slice) -> np.ndarray:
        samples = self.samples[span]
        if is_sane(samples) or (finite := np.isfinite(samples)).all():
            return samples
        if self.name:
            notify("damaged", f"{self.name} holds NaN or infinity; the symbols there are left out.")
        return np.where(finite, samples, 0)


def prepared(recording: Recording, wf: Waveform, tune: float = 0.0) -> Recording:
    """The recording at the waveform's rate, with zeros for the samples that are damaged or declared lost."""
    parts = captures(recording)
    if len({part.frequency for part in parts} - {None}) > 1:
        notify(
            "retuned",
            f"The targets' phases change where {recording.name} is retuned, so some may be weakened or lost; "
            "range each capture as a recording of its own.",
        )
    if lost := sum(part.lost for part in parts):
        notify("declared_gap", f"{recording.name} declares {lost} samples lost; the gaps are bridged.")
    mended = dataclasses.replace(recording, _samples=_Mended(recording._samples, recording.name))
    return at_waveform_rate(continuous(mended), wf, tune)


def report_clipping(recording: Recording) -> None:
    """Say so if a converter has cut off the largest I and Q values. Resampling would hide that."""
    mended = dataclasses.replace(recording, _samples=_Mended(recording._samples, None))
    starts = np.linspace(0, len(recording), min(_LOOKS, len(recording) // _LOOK + 1), endpoint=False)
    values = np.concatenate([stretch(mended, int(start), _LOOK) for start in starts]).view(np.float32)
    values = values[values != 0]
    if len(np.unique(values)) < _FEWEST_LEVELS:
        return
    share = float(np.mean((values == values.max()) | (values == values.min())))
    if share > _CLIPPED_SHARE:
        notify(
            "clipped",
            f"{recording.name} is clipped in {share:.1%} of its values. That mixes returns into ghosts at the "
            "sums and differences of their ranges; record it with less gain.",
        )
