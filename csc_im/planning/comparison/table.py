"""Format the comparison's tables, for the terminal and for the report."""

from typing import NamedTuple

from ...paper.gains import BLER_LEVEL, OUTLIER_LEVEL
from ...support.units import engineering
from .conditions import AMPLIFIERS
from .measurements import MOST_LOSS_DB, STRONG_SNR_DB, Row, keyed
from .signals import FAR_CELLS


class ComparisonColumn(NamedTuple):
    key: str
    heading: str
    meaning: str
    form: str = ".1f"

    def text(self, row: Row) -> str:
        """Format the value with the half-width of its 95% interval. A margin inside its interval is called a tie."""
        value, stem = row[self.key], self.key.removesuffix("_db")
        interval = row.get(f"{stem}_interval_db")
        margin = interval or row.get(f"{stem}_margin_db")
        if value is None:
            return "-"
        if isinstance(value, str):
            return value
        if self.key == "bit_rate":
            return engineering(value, "bit/s")
        text = format(value, f"z{self.form}") + ("" if margin is None else f" ±{margin:{self.form}}")
        return f"tie: {text}" if interval and abs(value) <= interval else text


def _on_each_amplifier(name: str, meaning: str) -> list[ComparisonColumn]:
    return [
        ComparisonColumn(keyed(key, name), title, f"{meaning} on this amplifier.")
        for key, title in AMPLIFIERS.items()
    ]


SECTIONS = {
    "Signal": [
        ComparisonColumn("bits_per_symbol", "bits", "In a symbol.", ".0f"),
        ComparisonColumn("bit_rate", "bit rate", "With the prefix."),
        ComparisonColumn("max_pmepr_db", "PMEPR", "The largest seen."),
        ComparisonColumn(
            "adjacent_db", "ACP", "The adjacent-channel power at the common back-off, in dBc: minus the ACLR."
        ),
        ComparisonColumn(
            "backoff_db", "back-off", "What the waveform needs to meet the adjacent-channel limit."
        ),
    ],
    "Link": [
        ComparisonColumn(
            "awgn_ebn0_db", "AWGN", f"Eb/N0 for {BLER_LEVEL:.0%} block errors, with ideal hardware.", ".2f"
        ),
        ComparisonColumn("channel_ebn0_db", "channel", "The same on the multipath channel."),
        ComparisonColumn(
            "amplified_ebn0_db", "amplified", "The same in AWGN, at the waveform's own back-off.", ".2f"
        ),
        ComparisonColumn(
            "link_margin_db", "margin", "The further path loss that it bears at equal saturated power."
        ),
        ComparisonColumn("phase_noise_loss_db", "phase noise", "The Eb/N0 that this costs in AWGN.", ".2f"),
        ComparisonColumn(
            "doppler_loss_db",
            "Doppler",
            "The Eb/N0 that this costs on the multipath channel, where the receiver knows only the mean channel of a "
            f"symbol. A dash is a loss of more than {MOST_LOSS_DB} dB, as such a receiver nears its error floor.",
            ".2f",
        ),
    ],
    "Equal rate": [
        ComparisonColumn(
            "equal_rate_margin_db",
            "margin",
            "The link margin at your waveform's bit rate. The full-rate rivals repeat its bits over a "
            "symbol, and the others have their symbols stretched.",
        ),
        ComparisonColumn(
            "spread_awgn_ebn0_db", "AWGN", "The Eb/N0 that a rival needs when it is so spread.", ".2f"
        ),
        ComparisonColumn("spread_channel_ebn0_db", "channel", "The same on the multipath channel."),
    ],
    "Equal rate, coded": [
        ComparisonColumn(
            "coded_margin_db",
            "margin",
            "The same, where the full-rate rivals have LTE's tail-biting convolutional code in place of repetition.",
        ),
        ComparisonColumn(
            "coded_channel_margin_db", "on the channel", "That margin on the multipath channel."
        ),
        ComparisonColumn("coded_awgn_ebn0_db", "AWGN", "The Eb/N0 that a rival needs with the code.", ".2f"),
        ComparisonColumn("coded_channel_ebn0_db", "channel", "The same on the multipath channel."),
    ],
    "Coded margin": _on_each_amplifier("coded_margin_db", "The margin at equal rate with the code, in AWGN,"),
    "Uncoded margin": _on_each_amplifier("equal_rate_margin_db", "The margin at equal rate by repetition"),
    "Back-off": _on_each_amplifier("backoff_db", "What meets the adjacent-channel limit"),
    "Radar": [
        ComparisonColumn(
            "filter", "filter", "For the sidelobes: matched, or for a rival reciprocal if that lowers them."
        ),
        ComparisonColumn("filter_loss_db", "loss", "The SNR that this filter costs."),
        ComparisonColumn(
            "peak_sidelobe_db",
            "sidelobe",
            f"The highest within the prefix's window, short of its last {FAR_CELLS} cells.",
        ),
        ComparisonColumn(
            "far_sidelobe_db", "far sidelobe", f"The same from {FAR_CELLS} resolution cells on."
        ),
        ComparisonColumn(
            "ranging_snr_db", "threshold", f"The SNR for {OUTLIER_LEVEL:.0%} outliers, at its own back-off."
        ),
        ComparisonColumn(
            "weakest_target_db",
            "weakest target",
            f"The same for a second target, against a first at an SNR of {STRONG_SNR_DB} dB.",
        ),
    ],
}


def section(rows: list[Row], name: str) -> list[list[str]]:
    """Return the headings of one table, and then each waveform's cells."""
    columns = SECTIONS[name]
    cells = [[row["waveform"], *(column.text(row) for column in columns)] for row in rows]
    return [[f"{name} (dB)", *(column.heading for column in columns)], *cells]
