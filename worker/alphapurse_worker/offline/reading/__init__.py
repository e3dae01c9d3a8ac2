"""From a table's cells to checked rows of tests. `reader` is the way in."""
