"""A stand-in for PortAudio's C library, under the real ``sounddevice``. It runs faster than real time.

It does what PortAudio's sources do:

- A stream's two devices must share a host API, and settings for one API are refused by the others (pa_front.c).
- A shared WASAPI device runs only at its mixer's rate, unless it is told to convert (pa_win_wasapi.c).
- One output channel is copied to both loudspeakers (pa_linux_alsa.c, pa_win_wasapi.c).

One input channel is the mean of both microphones, as a system's mixer gives it.
"""

import threading
from typing import NamedTuple

import numpy as np

MME, DIRECT_SOUND, WASAPI, WDM_KS, ALSA = (
    "MME",
    "Windows DirectSound",
    "Windows WASAPI",
    "Windows WDM-KS",
    "ALSA",
)
LATENCY = 9600  # samples from the output to the input
_MME_NAME = 31  # characters, after which MME cuts a name off
_BATCH = 4  # blocks that pass through the air together, and fit in the latency


class Device(NamedTuple):
    name: str
    api: str
    inputs: int
    outputs: int
    rate: float = 48_000
    is_busy: bool = False


def _windows():
    endpoints = [
        ("Microphone Array (Realtek(R) Audio)", 2, 0, 48_000),
        ("Microphone (Yeti Stereo Microphone)", 2, 0, 44_100),
        ("Headset (Buds Hands-Free)", 1, 0, 16_000),
        ("Speakers (Realtek(R) Audio)", 0, 2, 48_000),
        ("Speakers (Yeti Stereo Microphone)", 0, 2, 44_100),
        ("Headset (Buds Hands-Free)", 0, 1, 16_000),
    ]
    return [
        *(Device(name[:_MME_NAME], MME, ins, outs, 44_100) for name, ins, outs, _ in endpoints),
        *(Device(name, DIRECT_SOUND, ins, outs, 44_100) for name, ins, outs, _ in endpoints),
        *(Device(name, api, *rest) for api in (WASAPI, WDM_KS) for name, *rest in endpoints),
    ]


WINDOWS = _windows()
LINUX = [
    Device("HDA Intel PCH: ALC257 Analog (hw:0,0)", ALSA, 2, 2),
    Device("HDA Intel PCH: HDMI 4 (hw:0,10)", ALSA, 0, 8),
    Device("Scarlett 2i2 USB: Audio (hw:1,0)", ALSA, 2, 2),
    Device("Webcam C270: USB Audio (hw:2,0)", ALSA, 1, 0),
    Device("Acme, Inc. Dock: USB Audio (hw:3,1)", ALSA, 2, 2, is_busy=True),
    Device("pulse", ALSA, 32, 32),
    Device("default", ALSA, 32, 32),
]


class _Stream(NamedTuple):
    inputs: int
    outputs: int
    frames: int
    callback: object
    info: object


class PortAudio:
    """Takes the place of ``sounddevice._lib``. ``air`` turns stereo output into stereo input.

    Once ``streams`` have been started, it runs for ``seconds`` of sound, and then stalls.

    Attributes:
        opened: The numbers of the input and the output device.
        finishes_at_start: Whether all the sound is delivered before starting a stream returns.
    """

    def __init__(self, sounddevice, devices, air, seconds, streams=1):
        self.real, self.ffi, self.devices = sounddevice._lib, sounddevice._ffi, devices
        self.air, self.seconds, self.expected, self.finishes_at_start = air, seconds, streams, False
        self.apis = list(dict.fromkeys(each.api for each in devices))
        self.opened, self.streams, self.started, self.kept = {}, {}, [], []
        self.stopping, self.clock = threading.Event(), threading.Thread(target=self._run, daemon=True)

    def __getattr__(self, name):
        """Constants, sample sizes and the errors' texts are the real library's."""
        assert name.startswith("pa") or name in ("Pa_GetSampleSize", "Pa_GetErrorText"), name
        return getattr(self.real, name)

    def _struct(self, kind, name, **fields):
        self.kept.append(self.ffi.new("char[]", name.encode()))
        return self.ffi.new(f"{kind}*", {"name": self.kept[-1], **fields})

    def _numbers(self, api):
        return [number for number, each in enumerate(self.devices) if each.api == self.apis[api]]

    def _default(self, api, direction):
        usable = [number for number in self._numbers(api) if getattr(self.devices[number], direction)]
        return next((each for each in usable if self.devices[each].name == "default"), [*usable, -1][0])

    def Pa_GetDeviceCount(self):
        return len(self.devices)

    def Pa_GetHostApiCount(self):
        return len(self.apis)

    def Pa_GetDefaultHostApi(self):
        return 0

    def Pa_GetDefaultInputDevice(self):
        return self._default(0, "inputs")

    def Pa_GetDefaultOutputDevice(self):
        return self._default(0, "outputs")

    def Pa_HostApiDeviceIndexToDeviceIndex(self, api, number):
        return self._numbers(api)[number]

    def Pa_GetHostApiInfo(self, api):
        return self._struct(
            "PaHostApiInfo",
            self.apis[api],
            structVersion=1,
            deviceCount=len(self._numbers(api)),
            defaultInputDevice=self._default(api, "inputs"),
            defaultOutputDevice=self._default(api, "outputs"),
        )

    def Pa_GetDeviceInfo(self, number):
        if not 0 <= number < len(self.devices):
            return self.ffi.NULL
        device = self.devices[number]
        return self._struct(
            "PaDeviceInfo",
            device.name,
            structVersion=2,
            hostApi=self.apis.index(device.api),
            maxInputChannels=device.inputs,
            maxOutputChannels=device.outputs,
            defaultSampleRate=device.rate,
        )

    def _fault(self, parameters, direction, rate):
        device, settings = self.devices[parameters.device], parameters.hostApiSpecificStreamInfo
        if settings and device.api != WASAPI:
            return self.paIncompatibleHostApiSpecificStreamInfo
        if not 0 < parameters.channelCount <= getattr(device, direction):
            return self.paInvalidChannelCount
        flags = self.ffi.cast("PaWasapiStreamInfo*", settings).flags if settings else 0
        converts = device.api in (MME, DIRECT_SOUND) or flags & self.paWinWasapiAutoConvert
        if rate != device.rate and not converts:
            return self.paInvalidSampleRate
        return self.paDeviceUnavailable if device.is_busy else 0

    def Pa_OpenStream(self, handle, inputs, outputs, rate, frames, flags, callback, user_data):
        sides = {name: each for name, each in {"inputs": inputs, "outputs": outputs}.items() if each}
        if len({self.devices[each.device].api for each in sides.values()}) > 1:
            return self.paBadIODeviceCombination
        for direction, parameters in sides.items():
            if fault := self._fault(parameters, direction, rate):
                return fault
            self.opened[direction] = parameters.device
        info = self.ffi.new("PaStreamInfo*", {"outputLatency": LATENCY / rate, "sampleRate": rate})
        handle[0] = self.ffi.cast("PaStream*", info)
        channels = (each.channelCount if each else 0 for each in (inputs, outputs))
        self.streams[handle[0]] = _Stream(*channels, frames, callback, info)
        return 0

    def Pa_GetStreamInfo(self, handle):
        return self.streams[handle].info

    def Pa_StartStream(self, handle):
        self.started.append(self.streams[handle])
        if len(self.started) == self.expected:
            self.clock.start()
            if self.finishes_at_start:
                self.clock.join()
        return 0

    def Pa_AbortStream(self, handle):
        self.stopping.set()
        if self.clock.is_alive():
            self.clock.join()
        return 0

    def Pa_CloseStream(self, handle):
        del self.streams[handle]
        return 0

    def _exchange(self, heard):
        """Give each stream a block of input, and take a block of output."""
        played, null = np.zeros_like(heard), self.ffi.NULL
        for stream in self.started:
            given = heard.mean(1) if stream.inputs == 1 else heard.copy()
            taken = np.full((len(heard), stream.outputs), np.nan, np.float32)  # a buffer is not cleared
            pointers = (self.ffi.from_buffer(each) if each.size else null for each in (given, taken))
            assert stream.callback(*pointers, len(heard), null, 0, null) == self.paContinue
            if stream.outputs:
                played[:] = taken
        return played

    def _run(self):
        frames, waiting = self.started[0].frames, np.zeros((LATENCY, 2), np.float32)
        for _ in range(int(self.seconds * 48_000 / (_BATCH * frames)) + 1):
            if self.stopping.is_set():
                return
            played = []
            while len(played) < _BATCH and len(waiting) >= frames:
                played.append(self._exchange(waiting[:frames]))
                waiting = waiting[frames:]
            waiting = np.r_[waiting, self.air(np.concatenate(played))]
