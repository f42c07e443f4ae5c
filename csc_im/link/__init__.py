"""The communication receiver. ``detection`` has the paper's detector, equation (14).

The other modules go beyond the paper: soft outputs, codes, the union bound, and the frames that sweeps simulate.
"""
