"""Checks the promise after the fact: one answer for each event, and each decision equal to a replay."""
