import laptop
import portaudio
import pytest

from csc_im.iq import device


@pytest.fixture
def plug_in(monkeypatch):
    """Installs a list of devices in front of a ``Laptop``, or of any other ``air``."""
    try:
        import sounddevice
    except (ImportError, OSError):
        pytest.skip("the stand-in runs under sounddevice, which needs PortAudio")
    monkeypatch.setattr(
        device, "_MOST_WAITING", 0
    )  # The stand-in outruns its reader, so the queue has no limit.

    def plug_in(devices, seconds=4, *, air=None, streams=1, **faults):
        air = air or laptop.in_room(**faults)
        library = portaudio.PortAudio(sounddevice, devices, air, seconds, streams)
        monkeypatch.setattr(sounddevice, "_lib", library)
        return library

    return plug_in
