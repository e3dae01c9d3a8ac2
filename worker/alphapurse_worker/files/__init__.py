"""Files of tests, as people save them. `reader` is the way in; this package's root stays light to import."""
