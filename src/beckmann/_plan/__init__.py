"""Transport plans on the host: traced from a flux, walked back into one, and interpolated."""
