"""A funding and investment policy over decades."""

from pensopt.families.funding import study, view  # noqa: F401
