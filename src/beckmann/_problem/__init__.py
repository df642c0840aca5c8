"""From the user's arguments to a checked problem, and the form of its answer."""
