"""Results in words, plots and HTML. Each is drawn from a result's values and tables alone."""
