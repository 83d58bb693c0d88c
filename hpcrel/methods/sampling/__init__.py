"""Methods that estimate pf from samples."""
