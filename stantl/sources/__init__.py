"""What a source study left, as plain records, and the fit that makes one from its rows."""
