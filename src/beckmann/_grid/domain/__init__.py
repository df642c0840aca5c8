"""Grids that are not the plain box: periodic axes, walls, a cost of moving, and the sphere."""
