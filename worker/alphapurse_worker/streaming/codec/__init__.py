"""Kafka's record batches and the messages inside them, to arrays and back.

Nothing here does I/O or reads a clock, so all of it can be driven without a broker.
"""
