"""How models are solved: one file for each back end, the registry, scaling and verification."""
