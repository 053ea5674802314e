"""What follows from fits: national totals, comparisons and forecasts."""
