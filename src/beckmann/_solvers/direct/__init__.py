"""Solvers that need no iteration on the grid: closed forms and the network simplex."""
