"""Swell, mains hum, bursts and bad channels on shot records."""
