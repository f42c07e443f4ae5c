"""A moving plate in a Sionna RT scene, through ``sense_channel`` and ``track``, against the scene's own geometry.

    DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM.so.19.1 python bench/through_sionna_rt.py

It needs ``pip install sionna-rt``, and without a GPU Debian's libllvm19. Sionna's Doppler turns only the phase, so
the plate is moved and the scene traced again for each burst. ``normalize_delays=False`` keeps the absolute delay.
"""

import numpy as np
from sionna import rt

import csc_im

CARRIER, OFFSETS = 28e9, 2e6 * np.arange(-128, 128)
BURSTS, BURST_EVERY, SYMBOLS, SYMBOL_EVERY = 12, 0.1, 64, 2e-4
SENDER, LISTENER = np.array([-1.0, 0, 5]), np.array([1.0, 0, 5])
SINKING = 2.0  # m/s, of the plate, which lies flat under both ends


def true_path(time):
    """By the sender's image in the plate."""
    return np.hypot(LISTENER[0] - SENDER[0], 2 * (SENDER[2] + SINKING * time))


def traced():
    scene = rt.load_scene(rt.scene.simple_reflector, merge_shapes=False)
    scene.frequency = CARRIER
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("sender", SENDER.tolist()))
    scene.add(rt.Receiver("listener", LISTENER.tolist()))
    plate, solver, responses, times = scene.get("reflector"), rt.PathSolver(), [], []
    plate.velocity = [0, 0, -SINKING]
    for start in BURST_EVERY * np.arange(BURSTS):
        plate.position = [0, 0, float(-SINKING * start)]
        paths = solver(scene, max_depth=1)
        response = paths.cfr(OFFSETS, 1 / SYMBOL_EVERY, SYMBOLS, normalize_delays=False, out_type="numpy")
        responses.append(response.squeeze())
        times.append(start + SYMBOL_EVERY * np.arange(SYMBOLS))
    return np.concatenate(responses), np.concatenate(times)


def main():
    response, times = traced()
    noise = np.random.default_rng(0).normal(size=(*response.shape, 2)) @ [1, 1j]
    response = response + 0.1 * np.abs(response).mean() * noise
    found = csc_im.sense_channel(response, CARRIER + OFFSETS, times, bistatic=True, window=SYMBOLS)
    starts = BURST_EVERY * np.arange(BURSTS)
    rates = (true_path(starts + 1e-6) - true_path(starts)) / 1e-6
    print(f"{len(found.detections)} detections in {found.bursts} bursts make {csc_im.track(found)}")
    errors = [
        (each.distance - path, each.rate - rate)
        for each, path, rate in zip(found.detections, true_path(starts), rates, strict=True)
    ]
    print("The largest errors are {:.2g} mm of path and {:.2g} mm/s.".format(*1e3 * np.abs(errors).max(0)))


if __name__ == "__main__":
    main()
