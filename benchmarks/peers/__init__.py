"""The same work in other tools. Each function takes a number of samples and a seed, and returns pf."""
