"""Making forecasts, refitting them on schedule, and finding the one to serve."""
