"""Pictures of a survey before and after processing."""
