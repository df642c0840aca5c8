"""The error estimates that `tol` is compared with. Their constants are in `_base/fitted.py`."""
