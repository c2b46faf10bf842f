"""Headers for an output: those of its source, or new ones for new traces."""
