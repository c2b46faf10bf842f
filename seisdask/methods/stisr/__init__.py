"""STISR: a stacked Tucker model, for strong and erratic noise."""
