"""The five papers' synthetic experiments, run again and laid beside the papers' figures."""
