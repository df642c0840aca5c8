"""The backends that ship with beckmann, found through the `beckmann.backends` entry points."""

FILLING_CELLS = 2**17
"""With fewer cells, a CPU core iterates in less time than a GPU's launches take."""
