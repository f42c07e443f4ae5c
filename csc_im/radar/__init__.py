"""The radar. ``echoes`` has the paper's channel, equations (5) to (9), and ``estimation`` its estimators.

Delays inside this package are in symbols, u = τ/T, so a target at range r has u = 2r/(cT). ``motion`` goes beyond the
paper, to velocity and angle.
"""
