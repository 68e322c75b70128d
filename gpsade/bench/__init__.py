"""Benchmarks that anyone can rerun: `python -m gpsade.bench --help`."""
