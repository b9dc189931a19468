"""Study files. Each module below says how a study spells the parameters of some types."""

from pensopt.studies import (  # noqa: F401
    balance,
    curves,
    hedging,
    history,
    immunization,
    liabilities,
    lifecycle,
    mortality,
    scenarios,
    tables,
    trees,
)
