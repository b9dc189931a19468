"""Scenario trees: futures that branch, so that a decision can depend only on its past."""
