"""A funding and investment policy over decades, found by simulation."""
