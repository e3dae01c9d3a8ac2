"""Files in, files out. Nothing here knows of Kafka, and this package's root stays light to import."""
