"""Scoring forecasts: metrics, backtests and tuning."""
