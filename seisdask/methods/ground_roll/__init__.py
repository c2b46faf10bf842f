"""Ground roll: slow, dispersive noise of low frequency that fans out from the source."""
