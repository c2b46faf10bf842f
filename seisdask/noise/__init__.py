"""The noise in a survey: how it is estimated, and the guard that keeps a method from removing more."""
