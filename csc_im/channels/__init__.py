"""Channel models: noise, radar targets, multipath and hardware impairments, and the files that describe them."""
