"""The bytes of SEG-Y and Seismic Unix files."""
