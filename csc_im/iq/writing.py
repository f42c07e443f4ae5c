"""Where samples go, and at what level."""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support import checks
from ..support.writing import FilePath, check_writable, same_file
from ..waveform.parameters import Waveform
from .recording import Recording
from .sample_types import SampleType
from .sigmf_reading import DATA, META, open_pair, pair_names
from .sigmf_writing import Notes, write_pair

_HEADROOM = 0.95  # the largest magnitude, as a share of full scale


def _share(level: float | None, kind: SampleType) -> float:
    """A level as a share of the type's own full scale. Above 1, an integer type's level is in its steps."""
    if level is None:
        return 1.0
    level = checks.number("level", level, 1e-9, 1e9 if kind.number == "f" else kind.full_scale)
    share = level / kind.full_scale if level > 1 else level
    if kind.number != "f" and share * kind.full_scale < 2:
        raise ValueError(f"level {level:g} leaves {kind.name} samples all but silent; raise it")
    return share


@dataclass(frozen=True)
class Output:
    """A place for a waveform's samples, checked before any work is done."""

    path: Path
    wf: Waveform
    kind: SampleType
    peak: float  # the largest magnitude that samples should have

    @classmethod
    def checked(
        cls, out: FilePath, wf: Waveform, datatype: str, level: float | None, inputs: Iterable[FilePath]
    ) -> "Output":
        path, kind = Path(out), SampleType.parse(datatype)
        if kind.real:
            raise ValueError(f"{kind.name} samples are real-valued; write cf32, cf64, ci16, ci8 or cu8")
        if path.suffix not in ("", META, DATA) or path.is_dir():
            raise ValueError(
                f"recordings are written as SigMF pairs; give a name that ends in {META}, not {out}"
            )
        for file in pair_names(path):
            check_writable(file)
            if any(same_file(file, given) for given in inputs):
                raise ValueError(f"writing {file} would destroy the input; choose another name")
        return cls(path, wf, kind, _HEADROOM * _share(level, kind))

    def check_room(self, samples: int) -> None:
        needed, free = samples * self.kind.size, shutil.disk_usage(self.path.parent).free
        if needed > free:
            raise ValueError(
                f"the recording would take {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
                "send less, or use ci8"
            )

    def write(self, samples: Iterable[np.ndarray], notes: Notes) -> Recording:
        write_pair(self.path, self.wf, samples, self.kind, notes)
        return open_pair(self.path, 0)
