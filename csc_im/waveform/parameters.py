"""The waveform's parameters, and what follows from them."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, cast, get_args

import numpy as np

from ..support import checks
from ..support.notices import Refusal
from ..support.user_code import UserCode
from . import chirps, counting
from .full_rate import FULL_RATE
from .modulation import Modulation, OwnModulation, TrustedModulation

SPEED_OF_LIGHT = 299_792_458.0
MAX_FFT_SIZE = 1 << 20
MAX_PSK = 1024
# The mapper's table has about L · M entries, and this limit keeps its memory in bounds.
MAX_TABLE = 1 << 21

# The rivals are the other waveforms that chirps are compared with. Each has its own rule for w_k.
RivalName = Literal["ofdm-im", "ofdm", "dft-s-ofdm", "ocdm"]
ChirpName = Literal[chirps.ChirpShape, RivalName]
RIVALS: tuple[RivalName, ...] = get_args(RivalName)
CHIRPS: tuple[ChirpName, ...] = get_args(ChirpName)


@dataclass(frozen=True, init=False, eq=False)
class Waveform:
    """An index-modulated chirp waveform. It is immutable, and its arguments are checked when it is made.

    The defaults are the paper's: IEEE 802.11ay on four channels.

    Args:
        chirp: The shape is ``"linear"``, ``"sinusoidal"`` or ``"flat"``. For your own chirp, give a function from times
            u = t/T in [0, 1) to phases in radians, or the M coefficients c_k by ascending subcarrier. The *rivals*, for
            comparison, are ``"ofdm-im"`` and three that fill every subcarrier and set their own L, H and S:
            ``"ofdm"``, ``"dft-s-ofdm"`` and ``"ocdm"``. Any other waveform is a ``Modulation``.
        shifts: M is the number of circular shifts, and of subcarriers.
        deviation: D is the chirp's sweep in subcarrier spacings. Only the linear and sinusoidal chirps use it.
        fft_size: N is the number of samples in a symbol without its cyclic prefix.
        cp_size: N_CP is the number of samples in the cyclic prefix.
        sample_rate: f_s is the sample rate in Hz.
        carrier: f_c is the carrier frequency in Hz.
        active: L is the number of chirps that are sent at once.
        psk: H is the number of phases that each chirp can take, a power of two.
        separation: S is the least circular distance between two indices. ``"max"`` is the largest that costs
            no bits, and 1 is no separation.

    >>> wf = Waveform()
    >>> wf.bits_per_symbol, wf.separation, round(wf.max_range, 2)
    (21, 362, 7.27)
    """

    chirp: ChirpName | tuple[complex, ...] | Modulation
    shifts: int
    deviation: float
    fft_size: int
    cp_size: int
    sample_rate: float
    carrier: float
    active: int
    psk: int
    separation: int

    def __init__(
        self,
        chirp: ChirpName | chirps.PhaseFunction | Sequence[complex] | np.ndarray | Modulation = "linear",
        *,
        shifts: int = 1448,
        deviation: float = 1300,
        fft_size: int = 2048,
        cp_size: int = 512,
        sample_rate: float = 10.56e9,
        carrier: float = 64.8e9,
        active: int = 2,
        psk: int = 2,
        separation: int | Literal["max"] = "max",
    ) -> None:
        rival = FULL_RATE.get(chirp) if isinstance(chirp, str) else None
        if rival:
            active, psk, separation = 1, rival.phases, 1
        vars(self).update(
            shifts=checks.integer("shifts", shifts, 1, counting.MAX_SHIFTS),
            deviation=checks.number("deviation", deviation, 1e-3, MAX_FFT_SIZE),
            fft_size=checks.integer("fft_size", fft_size, 2, MAX_FFT_SIZE),
            cp_size=checks.integer("cp_size", cp_size, 0, MAX_FFT_SIZE),
            sample_rate=checks.number("sample_rate", sample_rate, 1e-3, 1e18),
            carrier=checks.number("carrier", carrier, 0, 1e18),
            active=checks.integer("active", active, 1, counting.MAX_ACTIVE),
            psk=checks.integer("psk", psk, 1, MAX_PSK),
        )
        self._check_sizes()
        vars(self).update(separation=self._resolve_separation(separation), chirp=self._resolve_chirp(chirp))
        own = OwnModulation(chirp) if isinstance(chirp, Modulation) else None
        vars(self).update(_modulation=rival or own, active=self.shifts if rival else self.active)
        if own:
            own.check_energy(self)
        if self.bits_per_symbol == 0:
            raise ValueError("this waveform has a single word and carries no bits; raise psk or shifts")

    def _check_sizes(self) -> None:
        if self.shifts >= self.fft_size:
            raise Refusal(f"shifts ({self.shifts}) must be below `fft_size` ({self.fft_size}); set both")
        if self.cp_size > self.fft_size:
            raise Refusal(
                f"`cp_size` ({self.cp_size}) must not exceed `fft_size` ({self.fft_size}); set both"
            )
        if self.psk & (self.psk - 1):
            raise ValueError(f"psk must be a power of two, such as 2, 4 or 8, not {self.psk}")
        if self.active * self.shifts > MAX_TABLE:
            raise ValueError(f"active · shifts must not exceed {MAX_TABLE}; lower one of them")

    def _resolve_separation(self, separation: Any) -> int:
        most = counting.max_separation(self.shifts, self.active)
        if isinstance(separation, str) and separation == "max":
            return most
        separation = checks.integer("separation, if not 'max',", separation, 1, counting.MAX_SHIFTS)
        if self.active * separation > self.shifts:
            raise ValueError(
                f"{self.active} chirps do not fit {separation} apart in {self.shifts} shifts; "
                f"separation can be at most {self.shifts // self.active}"
            )
        return separation

    def _resolve_chirp(self, chirp: Any) -> str | tuple[complex, ...] | Modulation:
        if isinstance(chirp, Modulation):
            return chirp
        if isinstance(chirp, type):
            raise ValueError(f"chirp must be an instance, as in {chirp.__name__}(), and not the class")
        if isinstance(chirp, str):
            checks.choice("chirp, if not your own,", chirp, CHIRPS)
            if chirp not in ("flat", *RIVALS) and self.deviation >= self.shifts:
                raise ValueError(
                    f"deviation ({self.deviation:g}) must be below shifts ({self.shifts}); set both"
                )
            return chirp
        given = (
            chirps.from_phase(chirp, self.subcarriers) if callable(chirp) else checks.numeric("chirp", chirp)
        )
        if given.shape != (self.shifts,):
            raise ValueError(f"the chirp's coefficients have shape {given.shape}; set shifts to their number")
        if not given.any():
            raise ValueError("a chirp's coefficients must not all be zero")
        return tuple(given.astype(complex).tolist())

    def __repr__(self) -> str:
        return f"Waveform({', '.join(f'{name}={value!r}' for name, value in settings_of(self).items())})"

    def __getstate__(self) -> dict[str, Any]:
        """Pickle a user's ``Modulation`` only inside ``_modulation``, which can send its code to another process."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"_modulation": self._modulation} | ({"chirp": None} if self._is_own else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        chirp = state["chirp"]
        vars(self).update({"_modulation": FULL_RATE.get(chirp)} | state)
        if chirp is None:
            vars(self).update(chirp=state["_modulation"].code.target)

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, Waveform) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        """Equality compares these fields. A ``Modulation`` counts by its name, which changes when its code does."""
        chirp, *others = (getattr(self, field.name) for field in fields(self))
        return (self._modulation.name if self._modulation else chirp, *others)

    @property
    def _modulation(self) -> TrustedModulation | None:
        return vars(self)["_modulation"]

    @property
    def _is_own(self) -> bool:
        return isinstance(self.chirp, Modulation)

    @cached_property
    def subcarriers(self) -> np.ndarray:
        """The subcarriers are k = -⌊(M-1)/2⌋ … ⌊M/2⌋. Every array over subcarriers has this order."""
        return _read_only(np.arange(self.shifts) - (self.shifts - 1) // 2)

    @property
    def has_chirps(self) -> bool:
        """This is true if a symbol is a sum of shifted chirps, and false for the rivals and for a ``Modulation``."""
        return self.has_indices and self.chirp != "ofdm-im"

    @property
    def has_indices(self) -> bool:
        """This is true for index modulation, and false for ``ofdm``, ``dft-s-ofdm``, ``ocdm`` and a ``Modulation``."""
        return self._modulation is None

    @cached_property
    def coefficients(self) -> np.ndarray:
        """These are the c_k (M,) of equation (3), scaled so that Σ|c_k|² = 1. A rival has none, and raises an error."""
        if not self.has_chirps:
            raise ValueError(
                f"this needs the paper's chirps, and {chirp_title(self)} is a rival for the sweeps of errors, range "
                "and PMEPR, and for spectra. Choose a chirp, such as linear or flat"
            )
        if isinstance(self.chirp, str):
            shape = chirps.SHAPES[cast(chirps.ChirpShape, self.chirp)]
            values = shape(self.subcarriers, self.deviation).astype(complex)
        else:
            values = np.array(self.chirp)
        values /= np.abs(values).max()
        return _read_only(values / np.linalg.norm(values))

    @cached_property
    def index_bits(self) -> int:
        """p1 = ⌊log2 C⌋ bits of a symbol choose the chirps."""
        if not self.has_indices:
            return 0
        return counting.index_bits(self.shifts, self.active, self.separation)

    @cached_property
    def bits_per_symbol(self) -> int:
        """A symbol carries p = p1 + L log2 H bits, unless a ``Modulation`` gives its own number."""
        if self._modulation:
            return self._modulation.bits_per_symbol(self)
        return self.index_bits + self.active * (self.psk.bit_length() - 1)

    @property
    def samples_per_symbol(self) -> int:
        """A symbol has N_CP + N samples, with its cyclic prefix."""
        return self.cp_size + self.fft_size

    @property
    def duration(self) -> float:
        """A symbol lasts T = N/f_s seconds without its cyclic prefix."""
        return self.fft_size / self.sample_rate

    @property
    def bit_rate(self) -> float:
        """The bit rate is in bits a second, and counts the time that the cyclic prefix takes."""
        return self.bits_per_symbol * self.sample_rate / self.samples_per_symbol

    @property
    def spectral_efficiency(self) -> float:
        """The paper's spectral efficiency is ρ = p/M, in bits a subcarrier."""
        return self.bits_per_symbol / self.shifts

    @property
    def bandwidth(self) -> float:
        """The bandwidth in Hz is the sweep D/T, or M/T for ``flat`` and the rivals.

        For your own chirp it is the band that holds 99% of the power.
        """
        if not isinstance(self.chirp, tuple):
            return (
                self.deviation if self.has_chirps and self.chirp != "flat" else self.shifts
            ) / self.duration
        low, high = np.searchsorted(np.cumsum(np.abs(self.coefficients) ** 2), [0.005, 0.995])
        return int(high - low + 1) / self.duration

    @property
    def range_resolution(self) -> float:
        """One resolution cell is c/(2 · bandwidth) metres, which is cT/(2D) for the paper's chirps."""
        return SPEED_OF_LIGHT / (2 * self.bandwidth)

    @property
    def max_range(self) -> float:
        """The maximum range is c · T_CP/2 metres, from which an echo is a whole cyclic prefix late."""
        return SPEED_OF_LIGHT * self.cp_size / self.sample_rate / 2

    @property
    def clear_range(self) -> float:
        """No autocorrelation spike from a second chirp lies nearer to a target than (S/M) · cT/2 metres."""
        return clear_range(self.duration, self.shifts, self.active, self.separation)


def clear_range(duration: float, shifts: int, active: int, separation: int) -> float:
    """Return ``Waveform.clear_range`` for sizes that need not make a waveform.

    A single chirp has no spikes, so its clear range is that of a whole period, cT/2.
    """
    return SPEED_OF_LIGHT * duration / 2 * (separation / shifts if active > 1 else 1)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def digest(*arrays: np.ndarray) -> str:
    """Return a short hash of some numbers. It takes seven digits of each, since platforms differ in the last ones."""
    text = " ".join(f"{x + 0.0:.6e}" for array in arrays for x in np.ravel(array).astype(complex).view(float))
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def modulation_of(wf: Waveform) -> TrustedModulation:
    """Return the modulator and receiver of a waveform that has no indices."""
    assert wf._modulation is not None
    return wf._modulation


def as_it_stands(wf: Waveform) -> Waveform:
    """Return the waveform, rebuilt if its ``Modulation`` has changed, so that results name the code that really ran."""
    is_stale = isinstance(wf.chirp, Modulation) and UserCode(wf.chirp).name != modulation_of(wf).name
    return replace(wf) if is_stale else wf


def chirp_title(wf: Waveform) -> str:
    """Return the name by which messages call the waveform's chirp or modulation."""
    if isinstance(wf.chirp, tuple):
        return "your chirp"
    return wf.chirp if isinstance(wf.chirp, str) else type(wf.chirp).__name__


def settings_of(wf: Waveform) -> dict[str, Any]:
    """Return the waveform's fields as plain values. A user's chirp is named by a hash of its coefficients or code."""
    chirp = f"custom-{digest(wf.coefficients.round(8))}" if isinstance(wf.chirp, tuple) else wf._key[0]
    return {field.name: getattr(wf, field.name) for field in fields(wf)} | {"chirp": chirp}


def ebn0_over_snr_db(wf: Waveform) -> float:
    """Return 10 log10(M/p), the decibels by which Eb/N0 exceeds the SNR."""
    return 10 * math.log10(wf.shifts / wf.bits_per_symbol)


def noise_variance(wf: Waveform, *, snr_db: float | None = None, ebn0_db: float | None = None) -> float:
    """Return σ², the variance of the noise in equation (5), from SNR = 1/(Mσ²) or Eb/N0 = 1/(pσ²). Give one.

    >>> noise_variance(Waveform(), ebn0_db=0) * 21
    1.0
    """
    if (snr_db is None) == (ebn0_db is None):
        raise Refusal("give either `snr_db` or `ebn0_db`")
    if snr_db is not None:
        return 10 ** (-checks.decibels("snr_db", snr_db) / 10) / wf.shifts
    return 10 ** (-checks.decibels("ebn0_db", ebn0_db) / 10) / wf.bits_per_symbol
