"""What is estimated, and its pseudo-values; with the life tables and the Cox fit behind them."""
