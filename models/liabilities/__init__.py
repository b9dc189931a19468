"""From people and their chances to expected payments."""
