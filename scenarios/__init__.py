"""Rates, asset returns, mortality and populations."""
