"""Periodic axes, walls, a cost and the sphere."""
