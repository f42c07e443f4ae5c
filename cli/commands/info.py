"""``csc-im info``."""

import csc_im
from csc_im.support.units import engineering

from ..options.common import Json, WaveformOptions, command
from ..output.console import print_facts, print_json

# These properties of the waveform are printed as JSON, each with this unit at the end of its key.
_DERIVED = {
    "bits_per_symbol": "", "index_bits": "", "spectral_efficiency": "", "bit_rate": "", "duration": "_s",
    "bandwidth": "_hz", "range_resolution": "_m", "max_range": "_m", "clear_range": "_m",
}  # fmt: skip


def clear_range_text(wf: "csc_im.Waveform") -> str:
    if not wf.has_chirps:
        return "applies to chirps alone"
    return f"{engineering(wf.clear_range, 'm')} without spikes around a target"


@command
def info(wave: WaveformOptions, json: Json = False) -> None:
    """Print how many bits a waveform carries, and how far it sees.

    Example:
        csc-im info --preset sdr --active 4
    """
    from csc_im.waveform.parameters import settings_of

    wf = wave.one()
    facts = settings_of(wf) | {name + unit: getattr(wf, name) for name, unit in _DERIVED.items()}
    is_full = not wf.has_indices
    facts["max_separation"] = 1 if is_full else csc_im.max_separation(wf.shifts, wf.active)
    facts["combinations"] = 1 if is_full else csc_im.count_combinations(wf.shifts, wf.active, wf.separation)
    if not wf.has_chirps:
        facts["clear_range_m"] = None
    if json:
        print_json(facts)
        return
    chirp = facts["chirp"]
    if wf.chirp in ("linear", "sinusoidal"):
        chirp += f", D = {wf.deviation:g}"
    word = f"L = {wf.active} {'chirps' if wf.has_chirps else 'subcarriers'} with H = {wf.psk} phases"
    print_facts(
        {
            "Chirp": f"{chirp}, {engineering(wf.bandwidth, 'Hz')} wide",
            "Subcarriers": f"M = {wf.shifts}, {engineering(1 / wf.duration, 'Hz')} apart",
            "Symbol": f"N = {wf.fft_size} samples ({engineering(wf.duration, 's')}) after a prefix of {wf.cp_size}",
            "Radio": f"{engineering(wf.sample_rate, 'S/s', 6)} at {engineering(wf.carrier, 'Hz', 6)}",
            "Word": "its own" if isinstance(wf.chirp, csc_im.Modulation) else word,
            "Separation": f"S = {wf.separation} (S_max = {facts['max_separation']})",
            "Bits a symbol": f"{wf.bits_per_symbol} ({wf.index_bits} in the indices)",
            "Bit rate": f"{engineering(wf.bit_rate, 'bit/s')}, {wf.spectral_efficiency:.3g} bits a subcarrier",
            "Maximum range": engineering(wf.max_range, "m"),
            "Resolution": engineering(wf.range_resolution, "m"),
            "Clear range": clear_range_text(wf),
        }
    )
