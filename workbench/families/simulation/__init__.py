"""Simulations and calibrations."""

from pensopt.families.simulation import calibration_view, study, view  # noqa: F401
