"""Solvers for glide paths.

`exact` is by `pruning`, on `success_bounds` and `irr_bounds`, or else by `enumeration`. `genetic`
and `nsga2` are heuristics, which share `evolutionary`. All find wealth by `terminal_wealth`.
One path for many savers is found by `default_path`, or by `genetic`, on their `cohorts`. The
first rests on `cohort_tables` and `cutting_planes`.
"""
