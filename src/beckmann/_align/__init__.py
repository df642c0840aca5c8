"""From any inputs to arrays on one grid, with its spacing and domain."""
