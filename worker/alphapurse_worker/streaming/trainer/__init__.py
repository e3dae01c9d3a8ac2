"""The sidecar that learns weights from the decisions topic and publishes them to the models topic.

It never reads the input: while a worker lags, that holds p-values which have not been decided yet.
"""
