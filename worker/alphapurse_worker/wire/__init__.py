"""Bytes in, bytes out: Kafka's record batches, the messages inside them, and the processor between.

Nothing here does I/O or reads a clock, so all of it can be driven without a broker.
"""
