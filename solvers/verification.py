"""Checking a solver's claims outside the solver."""

from dataclasses import replace

import numpy as np

from pensopt.core.result import ANSWERED
from pensopt.programs.base import TOLERANCE, Check, Program, Solution


def verified(program: Program, claim: Solution) -> Solution:
    """The claim with its `check` attached, or withdrawn if its point fails."""
    if claim.status not in ANSWERED:
        return claim
    if claim.point is None or not np.isfinite(claim.point).all():
        fault = "it gave no finite point"
    else:
        check = program.check(claim.point)
        if check.violation <= TOLERANCE and np.isfinite(check.objective):
            return replace(claim, check=check)
        fault = _fault(check)
    message = f"{claim.message or claim.status}, but {fault}"
    return Solution("no-solution" if claim.status == "feasible" else "error", message=message)


def _fault(check: Check) -> str:
    if check.violation <= TOLERANCE:
        return "its point has no finite objective"
    return f"its point breaks {check.worst} by {check.violation:.1e} (relative)"
