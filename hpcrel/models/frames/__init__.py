"""Plane trusses and frames by finite elements, for batches of samples."""
