"""From trace headers to a grid."""
