"""Values on a grid that knows where it is."""
