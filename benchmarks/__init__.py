"""Benchmarks, each with its peer in the same run: `./start bench --help`."""
