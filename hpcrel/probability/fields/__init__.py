"""Gaussian random fields at given points, as linear maps of a few standard normal numbers."""
