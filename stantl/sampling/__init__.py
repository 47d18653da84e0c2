"""Running a model on an engine, and turning Stan's output into diagnosed draws."""
