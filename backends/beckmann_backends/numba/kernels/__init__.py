"""The loops of the sweep, the Poisson solver and the passes, without their tables and threads."""
