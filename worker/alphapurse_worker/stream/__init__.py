"""The worker. Whatever is killed and when, every valid event gets exactly one committed decision.

agent.py is an event's way, partition.py the transaction, and recovery.py what comes before either.
"""
