"""What each kind of sweep records for a point, and the figures that follow from that.

A point is its *settings* and its *sums*. Sums of separate frames add, or take the larger where the name starts
with ``max_``, so that resuming and merging need nothing else. The names and types here are the columns of the
results format: change none without a new format version.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..waveform.counting import count_combinations, index_bits, max_separation
from ..waveform.parameters import SPEED_OF_LIGHT
from .intervals import mean_interval, share_interval

Values = dict[str, Any]
WAVEFORM = {
    "chirp": str, "shifts": int, "deviation": float, "fft_size": int, "cp_size": int,
    "sample_rate": float, "carrier": float, "active": int, "psk": int, "separation": int,
}  # fmt: skip
HISTOGRAM_STEP_DB, HISTOGRAM_BINS = 0.05, 1500
DOMINANT_SHARE = 0.1


@dataclass(frozen=True)
class Kind:
    settings: dict[str, type]  # they define a point
    notes: dict[str, type]  # they follow from the settings, or only name them
    sums: dict[str, type]  # the first counts the frames; a list is a histogram
    report: Callable[[Values], Values]  # figures from all the above
    axis: str = ""  # the setting that varies along a curve


def _link_report(row: Values) -> Values:
    frames, size, errors = row["frames"], row["bits_per_symbol"], row["block_errors"]
    report: Values = {}
    for name, total, squares in (
        ("ber", row["bit_sum"] / size, row["bit_squares"] / size**2),
        ("bler", row["block_sum"], row["block_squares"]),
    ):
        if row["method"] == "plain":
            low, high = share_interval(frames, total, squares)
        else:
            low, high = mean_interval(frames, total, squares, row["max_weight"]) if total else (0.0, 1.0)
        rate = min(total / frames, 1.0) if errors and total else None
        report |= {name: rate, f"{name}_low": min(low, rate or 0.0), f"{name}_high": min(high, 1.0)}
    effective = row["block_sum"] ** 2 / row["block_squares"] if row["block_squares"] else 0.0
    dominated = row["method"] != "plain" and row["max_weight"] >= DOMINANT_SHARE * row["block_sum"]
    return report | {"effective_errors": effective, "warning": "a few weights dominate" if dominated else ""}


def _range_report(row: Values) -> Values:
    trials, pairs, present = row["trials"], row["pairs"], row["trials"] * row["scene_targets"]
    report: Values = dict.fromkeys(["rmse_m", "rmse_low_m", "rmse_high_m", "crlb_m"])
    if pairs:
        ends = mean_interval(trials, row["error_sum"], row["error_squares"], row["max_error"])
        report["rmse_low_m"], report["rmse_high_m"] = (math.sqrt(end * trials / pairs) for end in ends)
        report["rmse_m"] = math.sqrt(row["error_sum"] / pairs)
    if present and math.isfinite(row["bound_sum"]):
        report["crlb_m"] = math.sqrt(row["bound_sum"] / present)
    matched = row["targets"] != str(row["scene_targets"])
    for name, count, out_of in (
        ("outlier", row["outliers"], 0 if matched else present),
        ("detection", pairs, present if matched else 0),
        ("false_alarm", row["false_trials"], trials if matched else 0),
    ):
        figures = (count / out_of or None, *share_interval(out_of, count, count)) if out_of else (None,) * 3
        report |= dict(zip((f"{name}_rate", f"{name}_low", f"{name}_high"), figures, strict=True))
    return report | {"misses": present - pairs}


def exceeding(histogram: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The PMEPR levels in dB at the bins' lower edges, and how many symbols reach each."""
    return HISTOGRAM_STEP_DB * np.arange(len(histogram)), np.cumsum(histogram[::-1])[::-1]


def _pmepr_report(row: Values) -> Values:
    levels, counts = exceeding(row["histogram"])
    report = {
        "mean_pmepr_db": row["pmepr_db_sum"] / row["frames"],
        "bound_db": 10 * math.log10(row["active"]),
    }
    for name, share in (("median_pmepr_db", 0.5), ("p99_pmepr_db", 0.01)):
        edge = levels[counts >= share * row["frames"]].max(initial=0) + HISTOGRAM_STEP_DB / 2
        report[name] = min(round(float(edge), 3), row["max_pmepr_db"])
    return report


def _separation_report(row: Values) -> Values:
    shifts, active, separation = row["shifts"], row["active"], row["separation"]
    selectors = index_bits(shifts, active, separation)
    bits = selectors + active * (row["psk"].bit_length() - 1)
    period = SPEED_OF_LIGHT * row["fft_size"] / row["sample_rate"] / 2
    return {
        "max_separation": max_separation(shifts, active),
        "combinations": count_combinations(shifts, active, separation),
        "index_bits": selectors,
        "bits_per_symbol": bits,
        "spectral_efficiency": bits / shifts,
        "clear_range_m": period * (separation / shifts if active > 1 else 1),
    }


KINDS = {
    "ber": Kind(
        WAVEFORM | {"channel_id": str, "detector": str, "method": str, "ebn0_db": float},
        {"snr_db": float, "channel": str, "bits_per_symbol": int, "union_bound": float},
        {"frames": int, "bit_errors": int, "block_errors": int}
        | dict.fromkeys(["bit_sum", "bit_squares", "block_sum", "block_squares", "max_weight"], float),
        _link_report,
        "ebn0_db",
    ),
    "range": Kind(
        WAVEFORM
        | {"scene": str, "gains": str, "symbols": int, "estimator": str, "targets": str}
        | {"false_alarm": float, "noise": str, "coarse_grid": int, "snr_db": float},
        {"scene_targets": int},
        dict.fromkeys(["trials", "pairs", "outliers", "false_targets", "false_trials"], int)
        | dict.fromkeys(["error_sum", "error_squares", "max_error", "bound_sum"], float),
        _range_report,
        "snr_db",
    ),
    "pmepr": Kind(
        WAVEFORM | {"oversampling": int},
        {},
        {"frames": int, "max_pmepr_db": float, "pmepr_db_sum": float, "histogram": list},
        _pmepr_report,
    ),
    "separation": Kind(
        {"shifts": int, "active": int, "psk": int, "separation": int, "fft_size": int, "sample_rate": float},
        {},
        {},
        _separation_report,
    ),
}
