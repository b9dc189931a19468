"""Local solvers for nonlinear programs."""
