"""What a file may hold. Each is far above ordinary use, and stops a wrong file from filling the memory."""

MAX_LINE_CHARACTERS = 1_000_000
MAX_COLUMNS = 10_000
MAX_CONTEXT_COLUMNS = 1000
MAX_LINES_ABOVE_HEADER = 200
