"""One solve from start to end, and its result."""
