"""Arrays with named dimensions, under the CF conventions."""
