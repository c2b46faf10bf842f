"""Damped rank reduction, and plain MSSA."""
