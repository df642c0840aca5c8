"""The methods that do not iterate on the grid: closed forms, and the network simplex."""
