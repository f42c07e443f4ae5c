"""A radio made of GNU Radio's blocks: channel model, resampler and receive filter. ``through_gnuradio.py`` runs it.

python3 bench/gnuradio_flowgraph.py SETTINGS_AS_JSON
"""

import json
import sys

from gnuradio import blocks, channels, filter, gr
from gnuradio.fft import window

RATE, UP, DOWN = 20e6, 5, 4


def run(source: str, sink: str, taps: list, noise: float, hertz: float = 0, ppm: float = 0) -> None:
    rate = RATE * UP / DOWN
    graph = gr.top_block()
    graph.connect(
        blocks.file_source(gr.sizeof_gr_complex, source),
        blocks.delay(gr.sizeof_gr_complex, 10),  # the channel model takes a few samples off the start
        channels.channel_model(noise, hertz / RATE, 1 / (1 + ppm * 1e-6), [complex(*tap) for tap in taps], 1),
        filter.rational_resampler_ccc(UP, DOWN),
        filter.fir_filter_ccf(1, filter.firdes.low_pass(1, rate, 8e6, 3e6, window.WIN_HAMMING)),
        blocks.file_sink(gr.sizeof_gr_complex, sink),
    )
    graph.run()


if __name__ == "__main__":
    run(**json.loads(sys.argv[1]))
