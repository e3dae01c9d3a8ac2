"""Intake beside a plain transactional loop. Run `python -m benchmarks.intake`."""
