"""Glide paths and adaptive policies."""

from pensopt.families.lifecycle import members_view, policy_view, study, view  # noqa: F401
