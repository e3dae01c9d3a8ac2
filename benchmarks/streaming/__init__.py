"""The worker against its peers on a real broker: `python -m benchmarks.streaming`."""
