"""`decide`: a file's rows through a Decider, to standard output."""
