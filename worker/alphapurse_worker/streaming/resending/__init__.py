"""Listing dead letters, and sending them, or the undecided events of another app, once."""
