"""Signs that a source or a cohort is not what it seems. They warn or refuse."""
