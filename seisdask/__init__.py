"""Denoise and reconstruct whole seismic surveys."""
