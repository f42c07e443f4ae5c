"""Run sweeps that keep their points in a report's folder."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ..montecarlo.points import Point
from ..sweeps.separation import sweep_separation

Results = dict[str, list[Point]]
log = logging.getLogger("csc_im")


@dataclass
class SavedSweeps:
    """This runs sweeps, and keeps each figure's points in a results file of its name, which a second run resumes."""

    folder: Path
    run: dict[str, object]
    announces: bool = True  # If this is true, each file is logged as its first sweep begins.
    results: Results = field(default_factory=dict)

    def sweep(
        self, name: str, function: Callable[..., list[Point]], wf: object, **arguments: object
    ) -> list[Point]:
        if self.announces and name not in self.results:
            log.info("Measuring %s.", name)
        if function is not sweep_separation:
            arguments |= self.run
        points = function(wf, out=self.folder / f"{name}.csv", **arguments)
        self.results.setdefault(name, []).extend(points)
        return points
