"""The experiments of Chen and Kasiviswanathan, with controls."""
