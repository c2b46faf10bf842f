"""TLSM: acquisition footprint and random noise."""
