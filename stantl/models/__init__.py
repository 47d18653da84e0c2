"""The statistics. Linear algebra here takes and returns arrays."""
