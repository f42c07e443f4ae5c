import os

import laptop
import portaudio
import pytest
from soapy_driver import build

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


@pytest.fixture(scope="session")
def soapy_driver(tmp_path_factory):
    """Compiles the simulated radio, and lets SoapySDR find it as ``driver=csctest``."""
    try:
        folder = build(tmp_path_factory.mktemp("soapy"))
    except OSError:
        if os.environ.get("CSC_IM_NEEDS_RADIO"):
            raise
        pytest.skip("the radio's tests need SoapySDR with its headers (libsoapysdr-dev) and a C++ compiler")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        yield
