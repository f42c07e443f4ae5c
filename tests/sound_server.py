"""A room between the two null sinks of a PulseAudio server, so that a real sound system stands in for hardware.

    python tests/sound_server.py [ROOM.wav]      prints the settings for csc-im's commands, and runs until Ctrl-C

The sinks are stereo, and the room is that of laptop.py, with its wall and its breathing chest.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import rooms
from laptop import Laptop

BLOCK, FRAME_BYTES = 2048, 8
RAW = ["--raw", "--format=float32le", "--rate=48000", "--channels=2", "--latency-msec=100"]


def is_installed():
    return all(map(shutil.which, ("pulseaudio", "parec", "pacat")))


class Room(threading.Thread):
    """Carries the loudspeaker's sound to the microphone. ``lose`` drops some samples, as an underrun does."""

    def __init__(self, response, source, sink):
        super().__init__(daemon=True)
        self.air, self.source, self.sink, self.lose = Laptop(response), source, sink, 0

    def run(self):
        with contextlib.suppress(OSError, ValueError):
            self.sink.write(bytes(4 * FRAME_BYTES * BLOCK))  # a reserve against late blocks
            while len(block := self.source.read(FRAME_BYTES * BLOCK)) == FRAME_BYTES * BLOCK:
                heard = self.air(np.frombuffer(block, np.float32).reshape(BLOCK, 2))
                lost, self.lose = self.lose, 0
                self.sink.write(heard[lost:].tobytes())
                self.sink.flush()


@contextlib.contextmanager
def running(response):
    """The environment in which a command's default device is this room, and the ``Room``."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        socket = Path(folder, "socket")
        Path(folder, "asound.conf").write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")
        settings = {
            "PULSE_SERVER": f"unix:{socket}",
            "PULSE_SINK": "speaker",
            "PULSE_SOURCE": "microphone.monitor",
            "ALSA_CONFIG_PATH": f"{folder}/asound.conf",
        }
        own = os.environ | settings | {"HOME": folder, "XDG_RUNTIME_DIR": folder, "XDG_CONFIG_HOME": folder}

        def start(*command, **pipes):
            process = stack.enter_context(
                subprocess.Popen(command, env=own, stderr=subprocess.DEVNULL, **pipes)
            )
            stack.callback(process.terminate)
            return process

        sinks = (
            f"module-null-sink sink_name={name} rate=48000 channels=2 norewinds=1"
            for name in ("speaker", "microphone")
        )
        modules = [*sinks, f"module-native-protocol-unix socket={socket} auth-anonymous=1"]
        server = start(
            "pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", *(f"-L{each}" for each in modules)
        )
        while not socket.exists():
            assert server.poll() is None, "PulseAudio did not start"
            time.sleep(0.05)
        source = start("parec", "--device=speaker.monitor", *RAW, stdout=subprocess.PIPE).stdout
        sink = start("pacat", "--device=microphone", *RAW, stdin=subprocess.PIPE, bufsize=0).stdin
        room = Room(response, source, sink)
        room.start()
        yield settings, room


if __name__ == "__main__":
    import soundfile
    import soxr

    response = rooms.made_up_room(np.random.default_rng(0))
    for path in sys.argv[1:]:
        samples, rate = soundfile.read(path, always_2d=True)
        response = soxr.resample(samples[:, 0], rate, rooms.RATE)[: rooms.RATE]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with running(response) as (settings, _), contextlib.suppress(KeyboardInterrupt):
        print("export", *(f"{name}={value}" for name, value in settings.items()), flush=True)
        signal.pause()
