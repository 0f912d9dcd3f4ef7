"""The machine: compiled kernels, threads, scratch files, and where shards run. Knows nothing of ratings."""
