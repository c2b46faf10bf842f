"""Methods that the papers compare themselves with, and that are of no use for processing."""
