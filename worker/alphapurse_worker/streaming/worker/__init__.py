"""The worker. Whatever is killed and when, every valid event gets exactly one committed decision.

agent.py is an event's way, through deciding.py and transaction.py. recovery.py comes before it.
"""
