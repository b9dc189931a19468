"""The asset mix of a fund that trades again as it learns, over a scenario tree."""
