"""Time-variant reliability by the mean number of outcrossings."""
