"""The method `auto`: diagnosis, a score that needs no clean data, and the search."""
