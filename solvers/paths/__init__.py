"""Solvers for glide paths."""
