"""Power and error rate of the defaults, beside the other rules."""
