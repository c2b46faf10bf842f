"""A Wiener filter in frequency and wavenumber."""
