"""The backends that ship with beckmann, found through the `beckmann.backends` entry points."""

FILLING_CELLS = 2**17
"""With fewer cells in a batch, a CPU core should iterate faster than a GPU launches its kernels.

The limit is reasoned from the number of launches, and has not been measured.
"""
