"""Transport plans on the host: from a flux to a plan and back, and the shapes in between."""
