"""These kernels work on streams of samples, for the packet receiver, the channel simulator and sensing."""
