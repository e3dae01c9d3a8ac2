"""The whole product on one machine: the trial broker, the demo and its example."""
