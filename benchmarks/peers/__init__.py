"""Other libraries, from the `benchmark` extra. Each is imported only when it is measured."""
