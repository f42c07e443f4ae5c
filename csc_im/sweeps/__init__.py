"""The sweeps, one in each file of its name: its job, its public function, and as ``KIND`` all that it declares."""
