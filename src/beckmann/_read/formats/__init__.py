"""Images, maps, scans and plain arrays."""
