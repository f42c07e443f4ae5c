"""Making a ``Channel`` from one link of a ray tracer's output."""

import math
import re
from pathlib import Path

import numpy as np

from ...support.notices import notify
from ...support.units import engineering
from ...support.writing import FilePath
from ..multipath.channel import MAX_PATHS, Channel
from .qd_files import TracedLink
from .ray_phases import BASEBAND, CONVENTIONS, REFLECTION, TOTAL, Phases, tell_phases

_MOST_LISTED = 20
_TAKEN_AS = {
    REFLECTION: "the reflections' alone, and -2π·fc·delay is added at the waveform's carrier",
    TOTAL: "totals that hold +2π·fc·delay",
    BASEBAND: "baseband ones that hold -2π·fc·delay",
}


def _listed(links: list[TracedLink]) -> str:
    names = ", ".join(link.name for link in links[:_MOST_LISTED])
    return names if len(links) <= _MOST_LISTED else f"{names} and {len(links) - _MOST_LISTED} more"


def choose_link(path: FilePath, links: list[TracedLink], wanted: str | None) -> TracedLink:
    """Return the link of that name, or the first if none is wanted. A link without any ray is refused."""
    start = "" if wanted is None else re.sub(r"\s*(->|[-,:])\s*", ":", str(wanted).strip()) + ":"
    link = next((link for link in links if f"{link.ends}:".startswith(start)), None)
    if link is None:
        raise ValueError(f"{path} has no link {wanted}; its links (TX:RX) are {_listed(links)}")
    if not link.most_rays:
        others = [other for other in links if other.most_rays]
        remedy = (
            f"the links with rays are {_listed(others)}"
            if others
            else "trace the scene with more reflections"
        )
        raise ValueError(f"{path}: link {link.name} has no ray, so nothing arrives; {remedy}")
    if wanted is None and len(links) > 1:
        notify("link", f"{Path(path).name}: using link {link.name}. Its links (TX:RX) are {_listed(links)}.")
    return link


def _describe(phases: Phases, at_carrier: bool = False) -> str:
    if phases.all_zero:
        return (
            "every phase is 0, as the tracer writes without enablePhaseOutput. So -2π·fc·delay is added at the "
            "waveform's carrier, and reflections do not turn the phase"
        )
    words = f"the phases are taken as {_TAKEN_AS[phases.convention]}"
    if phases.carrier is not None:
        use = "and moved to the waveform's carrier" if at_carrier else "whatever the waveform's carrier"
        words += f" at {engineering(phases.carrier, 'Hz', 4)}, {use}"
    return words


def phase_convention(
    path: FilePath, links: list[TracedLink], link: TracedLink, asked: str | None, at_carrier: bool = False
) -> str:
    """Return the convention that was asked for, or else infer it from the file and give a notice.

    ``at_carrier`` says that the caller will move the phases to the waveform's carrier.
    """
    name, told = Path(path).name, tell_phases(links)
    if asked is not None:
        if told is not None and told.convention != asked:
            notify(
                "ray_phase",
                f"{name}: its phases are taken as {asked}, as asked, but look like {told.convention}.",
            )
        return asked
    # Before its version 0.7, the tracer's convention went with the case of its keys. This serves as the fallback.
    by_keys = TOTAL if link.lower_case else REFLECTION
    # A single ray whose phase changes between steps must include the carrier's term, since a reflection's is
    # constant.
    if link.most_rays == 1 and at_carrier:
        return TOTAL if len({float(each) for rays in link.steps for each in rays.phases}) > 1 else REFLECTION
    if link.most_rays == 1:
        notify("ray_phase", f"{name}: link {link.name} has a single ray, whose phase plays no part.")
        return by_keys
    if told is None:
        notify(
            "ray_phase",
            f"{name}: the numbers do not show what the phases hold. As a guess, "
            f"{_describe(Phases(by_keys))}. If that is wrong, give `ray_phase` as one of "
            f"{', '.join(CONVENTIONS)}.",
        )
        return by_keys
    notify("ray_phase", f"{name}: {_describe(told, at_carrier)}. Give `ray_phase` to override that.")
    return told.convention


def _warn_of_missing_rays(name: str, link: TracedLink) -> None:
    if link.targets:
        whose = "one target" if len(link.targets) == 1 else f"{len(link.targets)} targets"
        notify(
            "targets_only",
            f"{name} holds only the rays of {whose}. The whole scene is in the tracer's qdOutput.json.",
        )
    if empty := sum(not len(rays.delays) for rays in link.steps):
        notify(
            "no_rays",
            f"{name}: link {link.name} has no ray in {empty} of its {len(link.steps)} time steps. Whatever "
            "is sent in them is lost.",
        )


def traced_channel(
    path: FilePath, links: list[TracedLink], wanted: str | None, ray_phase: str | None
) -> Channel:
    name, link = Path(path).name, choose_link(path, links, wanted)
    if link.most_rays > MAX_PATHS:
        raise ValueError(f"{path}: link {link.name} has more than {MAX_PATHS} rays; trace fewer diffuse ones")
    convention = phase_convention(path, links, link, ray_phase)
    _warn_of_missing_rays(name, link)
    sign = -1 if convention == TOTAL else 1  # In csc-im's model, a delay makes the phase more negative.
    strongest = max(rays.gains_db.max(initial=-math.inf) for rays in link.steps)
    delays = np.zeros((len(link.steps), link.most_rays))
    steady = np.zeros(delays.shape, complex)
    for step, rays in enumerate(link.steps):
        count = len(rays.delays)
        delays[step, :count] = rays.delays - rays.delays.min(initial=math.inf)
        steady[step, :count] = 10 ** ((rays.gains_db - strongest) / 20) * np.exp(1j * rays.phases * sign)
    return Channel(f"{name} {link.name}", delays, steady, np.zeros(link.most_rays), convention == REFLECTION)
