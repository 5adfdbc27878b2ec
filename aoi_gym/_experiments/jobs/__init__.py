"""The one loop of jobs under sweeps and the benchmark, with its store and its pools."""
