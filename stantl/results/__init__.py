"""What a fit holds, and the tables and predictions that are made from it."""
