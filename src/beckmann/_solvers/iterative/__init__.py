"""The multilevel primal-dual method: one driver, one loop, and the schemes that they run."""
