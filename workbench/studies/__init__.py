"""Study files. Most modules here say how a study spells the parameters of some types."""

import pkgutil
from importlib import import_module


def import_readers() -> None:
    """Import every module here, so that each type has its reader."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
