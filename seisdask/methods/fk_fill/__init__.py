"""`fk-fill`: interpolation in which the low frequencies guide the high ones."""
