"""Run the analyses of a job in order; checkpoint, stop and resume."""
