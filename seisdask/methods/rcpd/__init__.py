"""RCPD: CP decomposition constrained by the linear Radon transform."""
