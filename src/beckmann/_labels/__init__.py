"""Inputs that say where their cells are: aligned by their labels before they are solved."""
