"""The split of a fund's resources that serves its members best."""
