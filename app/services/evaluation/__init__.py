"""How good forecasts are: backtests, tuning and the scorecard."""
