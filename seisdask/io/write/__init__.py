"""Writing a survey in each format."""
