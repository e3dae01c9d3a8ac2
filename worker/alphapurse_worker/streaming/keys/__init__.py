"""Listing, retiring, exporting and importing keys.

A change to a key is an event. `changes` applies it in the worker and in the audit; the rest serves `keys`.
"""
