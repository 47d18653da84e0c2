"""What a fit returns: posteriors, tidy tables, plots and files."""
