"""Opening a survey, and reading parts of it."""
