"""Ready structures and loads. Each expands into the states and formulas that a user could have written."""
