"""A study that overruns. A sweep's workers import it from here."""

from pathlib import Path

import pensopt as po
from helpers import wait_for


class Stuck(po.Study):
    """It answers at once, but with seed 1 only when the file that it is named after exists."""

    def solve(self, solver=None):
        if self.settings["seed"] == 1:
            wait_for(Path(self.name).exists)
        return po.Result(status="optimal", model="immunization", provenance={"format": 1})
