"""The sizes up to which every glide path of a program can be bounded or scored."""

import math

from pensopt.core.checks import within_limit
from pensopt.programs.glide import GlidePathProgram

MAX_MASKS = 20_000_000
MAX_COMPARISONS = 50_000_000_000
MAX_STORED = 250_000_000


def require_enumerable(program: GlidePathProgram, remedy: str) -> None:
    """Refuse, with a `remedy`, a program that has too many paths for the time or the memory."""
    profiles, years, scenarios = program.growth.shape
    within_limit("glide paths", program.masks, MAX_MASKS, remedy)
    within_limit("paths x scenarios", program.masks * scenarios, MAX_COMPARISONS, remedy)
    if not callable(program.objective):
        stored = 4 * math.comb(years + profiles // 2, years) * scenarios
        within_limit("stored wealth values", stored, MAX_STORED, remedy)
