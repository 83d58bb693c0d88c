"""The method that chooses among the others, and checks its choice."""
