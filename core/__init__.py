"""Errors, cash flows, bonds, curves, their measures, and the result of a solve."""
