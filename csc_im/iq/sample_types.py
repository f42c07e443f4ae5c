"""The binary formats of samples, under their SigMF names."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

# These are the names that inspectrum, UHD, SoapySDR, Universal Radio Hacker and the PortaPack use for the same types,
# in options and as file endings.
_OTHER_NAMES = {
    "cf32": ("fc32", "cfile", "complex", "complex64", "float"),
    "cf64": ("fc64", "complex128", "double"),
    "ci32": ("cs32", "sc32"),
    "ci16": ("cs16", "sc16", "c16", "complex32s", "short"),
    "cu16": ("complex32u",),
    "ci8": ("cs8", "sc8", "c8", "complex16s"),
    "cu8": ("uc8", "complex16u"),
    "rf32": ("f32",),
    "rf64": ("f64",),
    "ri32": ("s32",),
    "ri16": ("s16",),
    "ri8": ("s8",),
    "ru8": ("u8",),
}
_SIGMF_NAMES = {other: name for name, others in _OTHER_NAMES.items() for other in others}


@dataclass(frozen=True)
class SampleType:
    """Complex or real samples of floats or integers. Integers stand for values in [-1, 1)."""

    real: bool
    number: str  # This is "f" for floats, "i" for signed integers and "u" for unsigned ones.
    bits: int  # This is the width of I alone, or of one real sample.
    big_endian: bool = False

    @classmethod
    def named(cls, text: Any) -> "SampleType | None":
        """Return the type of that name, or None if there is none."""
        base, _, order = str(text).strip().lower().partition("_")
        base = _SIGMF_NAMES.get(base, base)
        if order not in ("", "le", "be") or not re.fullmatch(r"[cr](f32|f64|[iu](8|16|32))", base):
            return None
        return cls(base[0] == "r", base[1], int(base[2:]), order == "be" and base[2:] != "8")

    @classmethod
    def parse(cls, text: Any) -> "SampleType":
        kind = cls.named(text)
        if kind is None:
            raise ValueError(
                f"unknown sample type {text!r}; use cf32, cf64, ci16, ci8 or cu8, with _be if big-endian"
            )
        return kind

    @property
    def name(self) -> str:
        base = f"{'r' if self.real else 'c'}{self.number}{self.bits}"
        return base if self.bits == 8 else f"{base}_{'be' if self.big_endian else 'le'}"

    @property
    def part(self) -> np.dtype:
        """The NumPy type of I alone, or of one real sample."""
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.number}{self.bits // 8}")

    @property
    def size(self) -> int:
        """The size of one sample, in bytes."""
        return self.bits // 8 if self.real else self.bits // 4

    @property
    def full_scale(self) -> float:
        return 1.0 if self.number == "f" else 2.0 ** (self.bits - 1)

    def decode(self, data: np.ndarray, channels: int = 1, channel: int = 0) -> np.ndarray:
        """Convert the bytes of whole samples to one channel's values, in a precision that holds them exactly."""
        parts = _widened(data) if self.bits == 24 else data.view(self.part)
        values = scaled(parts.reshape(-1, channels, 1 if self.real else 2)[:, channel])
        if self.bits == 24:
            values = values.astype(np.float32)
        return values[:, 0] if self.real else values.view(np.result_type(values, np.complex64))[:, 0]

    def encode(self, samples: np.ndarray) -> bytes:
        """Convert samples to bytes. Integers saturate at the ends of their range."""
        values = np.ascontiguousarray(samples).view(samples.real.dtype)
        if self.number != "f":
            precision = np.float64 if self.bits == 32 else values.dtype
            values = np.multiply(values, self.full_scale, dtype=precision)
            np.clip(np.rint(values, out=values), -self.full_scale, self.full_scale - 1, out=values)
        if self.number == "u":
            values += self.full_scale
        return values.astype(self.part, copy=False).tobytes()


def _widened(data: np.ndarray) -> np.ndarray:
    """Widen WAV's 24-bit integers to 32 bits, by placing them in the upper three bytes."""
    wide = np.zeros((len(data) // 3, 4), np.uint8)
    wide[:, 1:] = data.reshape(-1, 3)
    return wide.view("<i4")


def scaled(parts: np.ndarray) -> np.ndarray:
    """Convert real numbers to floats, and scale integers of up to 32 bits so that their range becomes [-1, 1)."""
    values: np.ndarray = np.ascontiguousarray(parts, np.result_type(parts.dtype, np.float32))
    if parts.dtype.kind in "iu" and parts.itemsize <= 4:
        values *= 2.0 ** (1 - 8 * parts.itemsize)
        if parts.dtype.kind == "u":
            values -= 1
    return values
