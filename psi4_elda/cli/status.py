"""Exit statuses other than 0."""

FAILED = 1  # a state or a task; whatever succeeded is kept
BAD_INPUT = 2  # as argparse's own
INTERRUPTED = 130
