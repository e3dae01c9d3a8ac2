"""`compare`: several rules on one file, as a table for the terminal and as one HTML page."""
