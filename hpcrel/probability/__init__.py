"""Random numbers, marginal distributions, correlation and interval estimates."""
