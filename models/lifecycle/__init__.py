"""A member's investments over a working life."""
