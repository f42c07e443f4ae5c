"""Each sweep has a file of its name here, with its job, its public function, and its declaration ``KIND``."""
