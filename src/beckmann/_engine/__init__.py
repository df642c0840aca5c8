"""The one route from two inputs to their distance. It begins at `compute`, in `compute.py`."""
