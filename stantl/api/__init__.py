"""The public functions and classes. They check arguments, and join the other folders' steps."""
