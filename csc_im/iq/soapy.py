"""The system's SoapySDR library, version 0.7 or 0.8, through its C interface. Its Python binding is not on PyPI."""

import contextlib
import ctypes
import ctypes.util
import functools
import os
import re
import sys
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from ..support.notices import Refusal

# These are the directions, the flags and the error codes of Constants.h and Errors.h.
TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
CORRUPTION, OVERFLOW, TIME_ERROR, UNDERFLOW = -3, -4, -6, -7
_LOG_WARNINGS = 4


class _Limits(ctypes.Structure):
    _fields_ = (("low", c_double), ("high", c_double), ("step", c_double))


_CHANNEL = c_int, c_size_t  # Many functions begin with a direction and a channel's number.
_BUFFERS = c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int)
# For each function SoapySDRDevice_NAME, this gives its result and its arguments after the device.
_PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getHardwareKey": (c_char_p,),
    "getNumChannels": (c_size_t, c_int),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    **dict.fromkeys(("getFullDuplex", "hasGainMode"), (c_bool, *_CHANNEL)),
    **dict.fromkeys(("getSampleRate", "getFrequency", "getGain"), (c_double, *_CHANNEL)),
    **dict.fromkeys(("setSampleRate", "setBandwidth", "setGain"), (c_int, *_CHANNEL, c_double)),
    **dict.fromkeys(("getSampleRateRange", "getFrequencyRange"), (POINTER(_Limits), *_CHANNEL, c_void_p)),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getGainRange": (_Limits, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, c_void_p),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (c_char_p, *_CHANNEL),
    "setupStream": (c_void_p, c_int, c_char_p, c_void_p, c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "closeStream": (c_int, c_void_p),
    "readStream": (c_int, *_BUFFERS, POINTER(c_longlong), c_long),
    "writeStream": (c_int, *_BUFFERS, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long),
}
# In version 0.7 this function returns a status, and gives the stream through a pointer.
_OLD_SETUP = (c_int, POINTER(c_void_p), *_PROTOTYPES["setupStream"][1:])


def _places() -> list[str | None]:
    """Return where the library may be: in a conda environment, on the system's path, or where installers put it."""
    in_conda = "lib/libSoapySDR.so", "lib/libSoapySDR.dylib", "Library/bin/SoapySDR.dll"
    return [
        *(f"{sys.prefix}/{name}" for name in in_conda),
        ctypes.util.find_library("SoapySDR"),
        *("libSoapySDR.so.0.8", "libSoapySDR.so.0.7", "/opt/homebrew/lib/libSoapySDR.dylib"),
        os.path.expandvars("${ProgramFiles}/PothosSDR/bin/SoapySDR.dll"),
    ]


@functools.cache
def _library() -> ctypes.CDLL:
    for place in filter(None, _places()):
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(place)
            break
    else:
        raise ValueError(
            "a radio needs the SoapySDR library, which was not found; install it with your radio's driver, as with "
            "apt install soapysdr-module-all, brew install soapysdr, or PothosSDR on Windows"
        )
    library.SoapySDR_getABIVersion.restype = library.SoapySDRDevice_lastError.restype = c_char_p
    library.SoapySDRDevice_makeStrArgs.restype = c_void_p
    is_old = library.SoapySDR_getABIVersion().startswith(b"0.7")
    for name, (result, *arguments) in (
        _PROTOTYPES | {"setupStream": _OLD_SETUP} if is_old else _PROTOTYPES
    ).items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
        library.SoapySDR_setLogLevel(_LOG_WARNINGS)
    return library


def device_arguments(text: str) -> dict[str, str]:
    """Parse ``key=value`` pairs. SoapySDR would ignore a mistyped driver, and open whichever radio it found first.

    >>> device_arguments(" HackRF "), device_arguments("Driver = uhd, serial=31A")
    ({'driver': 'hackrf'}, {'driver': 'uhd', 'serial': '31A'})
    """
    pairs = [
        each.partition("=") for each in (text if "=" in text else f"driver={text}").split(",") if each.strip()
    ]
    arguments = {key.strip(): value.strip() for key, _, value in pairs}
    arguments = dict(
        ("driver", value.lower()) if key.lower() == "driver" else (key, value)
        for key, value in arguments.items()
    )
    if not re.fullmatch(r"[\w-]+", arguments.get("driver", "")):
        raise Refusal(
            f"`radio` must name a driver, as in driver=hackrf or driver=uhd,serial=31A, unlike {text!r}"
        )
    return arguments


class SoapyDevice:
    """An open device. The few strings and lists that it returns are small, and are not freed."""

    def __init__(self, text: str) -> None:
        arguments, self.library = device_arguments(text), _library()
        self.handle = self.library.SoapySDRDevice_makeStrArgs(
            os.fsencode(",".join(map("=".join, arguments.items())))
        )
        if not self.handle and "no match" in self._error():
            raise ValueError(
                f"SoapySDR has no driver named {arguments['driver']}; check the name, and install it, as with "
                f"apt install soapysdr-module-{arguments['driver']}"
            )
        if not self.handle:
            raise ValueError(
                f"the radio {text} cannot be opened ({self._error()}); check that it is connected, that no other "
                "program uses it, and that SoapySDRUtil --find lists it"
            )

    def _error(self) -> str:
        return self.library.SoapySDRDevice_lastError().decode(errors="replace")

    def call(self, name: str, *arguments: Any) -> Any:
        """Call SoapySDRDevice_``name``. An exception in the driver becomes an ``OSError``."""
        result = getattr(self.library, f"SoapySDRDevice_{name}")(self.handle, *arguments)
        if self.library.SoapySDRDevice_lastStatus():
            raise OSError(f"the radio's driver failed in {name}: {self._error()}")
        return result.decode(errors="replace") if isinstance(result, bytes) else result

    def close(self) -> None:
        handle, self.handle = self.handle, None
        self.library.SoapySDRDevice_unmake(handle)

    def listed(self, name: str, direction: int) -> list[Any]:
        """Call a function that returns an array for the first channel."""
        length = c_size_t()
        return self.call(name, direction, 0, byref(length))[: length.value]

    def new_stream(self, direction: int) -> c_void_p:
        """Set up the first channel's stream. Its samples are complex floats, whose full scale is 1 in every driver."""
        stream, arguments = c_void_p(), (direction, b"CF32", byref(c_size_t(0)), 1, None)
        if self.library.SoapySDRDevice_setupStream.restype is c_void_p:
            return c_void_p(self.call("setupStream", *arguments))
        self.call("setupStream", byref(stream), *arguments)
        return stream
