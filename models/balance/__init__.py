"""Automatic balancing of a notional-account (NDC) pay-as-you-go scheme."""
