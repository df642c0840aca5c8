"""The discrete problem on a grid: its geometry, stencils, Poisson solver and transfers."""
