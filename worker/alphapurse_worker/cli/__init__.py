"""The command line. A module here imports anything heavy inside its command, so help is instant."""
