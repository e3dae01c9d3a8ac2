"""What every exactly-once stage shares: the group, a task for each partition, fencing and fetching.

A stage is a function from a `Claim` to a `Feed`, both in claim.py. service.py runs it.
"""
