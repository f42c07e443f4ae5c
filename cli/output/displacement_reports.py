"""What ``csc-im displacement`` prints."""

from typing import TYPE_CHECKING

from csc_im.support.units import engineering, listed

from .console import print_facts, print_json

if TYPE_CHECKING:
    from csc_im import Displacement


def _facts(found: "Displacement") -> dict[str, str]:
    first, last = found.times[0], found.times[-1]
    travel = engineering(found.displacements.max() - found.displacements.min(), "m")
    facts = {
        "Path" if found.bistatic else "Range": engineering(found.distance, "m"),
        "Trace": f"{len(found.times)} values from {first:.4g} to {last:.4g} s, which span {travel}",
        "Rate": "none",
    }
    if found.periodic_span:
        begin, end = found.periodic_span
        when = "" if (begin, end) == (first, last) else f", clearest from {begin:.3g} to {end:.3g} s"
        rate = found.cycles_per_minute or 0.0
        per_minute = f"{rate:.0f}" if rate >= 100 else f"{rate:#.3g}"
        facts["Rate"] = f"{per_minute} cycles a minute ({rate / 60:.4g} Hz){when}"
        facts["Amplitude"] = f"±{engineering(found.amplitude, 'm', 2)}"
    if found.others:
        facts["Also moving"] = f"at {listed([engineering(each, 'm') for each in found.others], 6)}; see --at"
    return facts


def print_displacement(found: "Displacement", as_json: bool) -> None:
    if not as_json:
        print_facts(_facts(found))
        return
    print_json(
        {
            "distance_m": found.distance,
            "cycles_per_minute": found.cycles_per_minute,
            "amplitude_m": found.amplitude,
            "periodic_span_s": found.periodic_span,
            "other_distances_m": found.others,
            "notices": [each._asdict() for each in found.notices],
            "time_s": found.times.tolist(),
            "displacement_m": found.displacements.tolist(),
        }
    )
