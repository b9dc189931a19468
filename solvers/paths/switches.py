"""Final wealth from a path's switching years, in one step for each switch.

With P a profile's cumulative growth and A its contributions deflated by P, the quantity
wealth/P - A stays constant while a member stays in the profile. A switch is an affine map of it,
and so is the last step, to the final wealth.
"""

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.programs.glide import GlidePathProgram


class Switches:
    def __init__(self, program: GlidePathProgram) -> None:
        profiles, years, scenarios = program.growth.shape
        grown, paid = (
            np.ones((profiles, years + 1, scenarios)),
            np.zeros((profiles, years + 1, scenarios)),
        )
        for year in range(years):
            paid[:, year + 1] = paid[:, year] + program.contributions[year] / grown[:, year]
            grown[:, year + 1] = grown[:, year] * program.growth[:, year]
        # Switch x year x scenario.
        self.factor: Array = grown[:-1] / grown[1:]
        self.shift: Array = paid[:-1] * self.factor - paid[1:]
        self.last_factor: Array = grown[-1, -1]
        self.last_shift: Array = grown[-1, -1] * paid[-1, -1]

    def state(self, years: Indices) -> Array:
        """After the first switches, for each row of their years."""
        state = np.zeros((len(years), len(self.last_factor)))
        for switch, year in enumerate(years.T):
            if switch:
                state *= self.factor[switch, year]
            state += self.shift[switch, year]
        return state

    def remainder(self, years: Indices) -> tuple[Array, Array]:
        """The factor and shift from a state to final wealth, for each row of the last switches."""
        factor, shift = (
            np.tile(last, (len(years), 1)) for last in (self.last_factor, self.last_shift)
        )
        for back, year in enumerate(years.T[::-1], 1):
            shift += factor * self.shift[-back, year]
            factor *= self.factor[-back, year]
        return factor, shift

    def wealth(self, masks: Indices) -> Array:
        """Masks x scenarios."""
        wealth = self.state(np.cumsum(masks[:, :-1], axis=1))
        wealth *= self.last_factor
        wealth += self.last_shift
        return wealth
