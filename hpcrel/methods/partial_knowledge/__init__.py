"""What can be said when the loads or the distributions are only partly known."""
