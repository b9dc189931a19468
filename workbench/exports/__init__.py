"""Linear programs as files that other solvers read."""
