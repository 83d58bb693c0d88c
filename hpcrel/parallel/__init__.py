"""The team of ranks, and the checks on how it was started."""
