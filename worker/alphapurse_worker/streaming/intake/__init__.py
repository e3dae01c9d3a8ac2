"""`alphapurse intake`: another topic's records in, plain events out, each exactly once.

A record is decoded to a document (`formats`), and the document is mapped to an event (`mapping`).
"""
