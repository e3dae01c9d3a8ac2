"""`compare`: several rules on the same tests. matplotlib and Jinja load only when a report is drawn."""
