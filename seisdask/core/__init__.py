"""What every other part builds on: surveys, regions, history, settings, errors, and what a method is."""
