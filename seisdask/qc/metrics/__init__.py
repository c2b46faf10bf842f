"""Figures that judge a result."""
