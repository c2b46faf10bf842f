"""SRNA-SPL-MN: sparse inversion of each trace."""
