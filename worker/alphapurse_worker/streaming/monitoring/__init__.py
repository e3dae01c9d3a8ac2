"""Metrics and probes. `catalogue` lists every metric; `worker` and `server` are the way in."""
