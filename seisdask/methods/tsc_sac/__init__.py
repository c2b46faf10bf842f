"""TSC-SAC: tensor sparse coding, for noise whose strength varies."""
