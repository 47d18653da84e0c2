"""A fit's pictures. matplotlib is imported only when one is drawn."""
