"""Measurements beside the paper and beside other libraries. Run `python -m benchmarks --help` in a checkout."""
