"""From the text of a job to a checked Job."""
