"""Everything on Kafka. Nothing here reads a file of tests."""
