"""What all kernels run on: lanes, the cache, threads, random numbers and DFTs."""
