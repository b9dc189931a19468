"""Where a study's keys for a class are not just the parameters of that class.

Each entry describes a function marked `@reads` in `workbench/`. Any other class needs none.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pensopt as po


@dataclass(frozen=True)
class Spelling:
    """How a study gives one class.

    Args:
        note: What a reader must know, besides the docstring.
        reader: For a table of data, the function that reads it. Its parameters are the keys.
        columns: Whether the class's own parameters are the columns of that table.
        keys_of: The functions or classes whose parameters are the keys, in place of its own.
        without: The parameters that are no keys.
        extra: The parameters of other functions that are keys too, by name.
        takes: What a key takes, where its annotation does not say: types, or words.
        defaults: In words, a default that only a study has.
        name: What the page calls it, if not by its name in Python.
        kind_of: What it is one kind of, if `name` is a `kind` that is in no registry.
    """

    note: str = ""
    reader: Callable[..., Any] | None = None
    columns: bool = False
    keys_of: Sequence[Callable[..., Any]] | None = None
    without: Sequence[str] = ()
    extra: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    takes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    defaults: Mapping[str, str] = field(default_factory=dict)
    name: str | None = None
    kind_of: str | None = None


_EQUITY_DURATIONS = {
    "gordon": po.gordon_duration,
    "leibowitz": po.leibowitz_duration,
    "implied": po.implied_duration,
    "barrier": po.barrier_duration,
}
_BUNDLED_POPULATION = Spelling(defaults={"population": "a bundled, synthetic one"})

SPELLINGS: dict[Any, Spelling] = {
    po.Bonds: Spelling(
        "Linked bonds are projected by the model's `inflation`.",
        po.read_bonds,
        without=["inflation"],
        takes={"terms": ["a second table of data"]},
    ),
    po.BondFund: Spelling(name="bond-fund", kind_of="asset"),
    po.Calibration: Spelling(
        takes={"history": [po.read_history, po.MortalityHistory, po.CurveHistory]}
    ),
    po.CashFlows: Spelling(
        'With `kind = "defined-benefit"` it is instead the net payments of the model '
        "`DefinedBenefit`. It then has that model's keys but `inflation` and `trend_paths`. It "
        "also has `linked`, as one share, unless an increase follows prices.",
        po.read_cash_flows,
        without=["inflation"],
    ),
    po.Credit: Spelling(
        "The `file` of a `DefaultTable`, with its options, may stand here in place of "
        "`default_probability`."
    ),
    po.CurveHistory: Spelling(
        "`rates` and `compounding` are taken only where the rows become curves, as in a "
        "calibration.",
        po.read_curve_history,
    ),
    po.DefaultTable: Spelling(reader=po.read_default_table),
    po.DiscountCurve: Spelling(reader=po.read_curve, without=["kind"]),
    po.Equity: Spelling(takes={"duration": [float, *_EQUITY_DURATIONS.values()]}),
    po.Growth: Spelling(reader=po.read_growth, columns=True),
    po.Immunization: Spelling(
        "Within another model, it may have a `valuation_date` of its own. A study gives `holdings` "
        "only as a table of data, with the columns `bond` and `face`."
    ),
    po.ImprovementScale: Spelling(reader=po.read_improvement_scale),
    po.Inflation: Spelling(
        '`rate = "implied"` fits the rate to the prices of the linked bonds, given the model\'s '
        "`curve`. A bare rate may stand for the whole table, as in `inflation = 0.03`. So may a "
        "curve's `kind` and keys, beside `index`, `last_month` and `volatility`, unless the "
        "curve has a `volatility` of its own.",
        takes={"rate": [float, po.Curve, '`"implied"`']},
    ),
    po.LifeTable: Spelling(
        "It may instead have the `kind` `gompertz_makeham` or `soa_life_table`. The keys below "
        "adjust any of the three.",
        po.read_life_table,
        extra=dict.fromkeys(
            ("multiplier", "improvement", "base_year", "year"), po.LifeTable.adjusted
        ),
        takes={
            "multiplier": [float, "list"],
            "base_year": [int],
            "year": [int],
            "improvement": [float, po.ImprovementScale, po.soa_improvement_scale, po.fit_mortality],
        },
    ),
    po.LifeTable.gompertz_makeham: Spelling(name="gompertz-makeham", kind_of="life table"),
    po.Lifecycle: Spelling("A study that has `members` is solved as `LifecycleMembers`."),
    po.LifecycleMembers: Spelling(
        "The tables `member` and `goal` may give any keys of `Member` and `Goal` that the members "
        "have in common.",
        takes={"members": [po.read_savers]},
    ),
    po.LifecyclePolicy: Spelling(
        "Its one argument in Python is a `Lifecycle`, whose keys a study gives directly. It "
        "refuses constraints, and any objective but the chance of reaching the goal.",
        keys_of=[po.Lifecycle],
        without=["constraints"],
    ),
    po.Lognormal: Spelling("It is the default kind.", name="lognormal", kind_of="asset"),
    po.Membership: Spelling(reader=po.read_membership, columns=True),
    po.MortalityHistory: Spelling(
        "For a pair of files, give `deaths` and `exposures`, each as a table of data, and `sex`.",
        po.read_mortality_history,
        takes={"exposures": ["a second table of data"]},
    ),
    po.Multistate: Spelling(takes={"lump_sums": ["a list of `{ from, to, amount }`"]}),
    po.NdcBalance: _BUNDLED_POPULATION,
    po.NdcSimulation: _BUNDLED_POPULATION,
    po.Options: Spelling(without=["seed"], takes={"start": ["table", "a saved result's folder"]}),
    po.PastCurves: Spelling(
        "In place of `history`, the same table gives its `file` and how to read it.",
        without=["history"],
        extra=dict.fromkeys(
            ("family", "rates", "compounding", "min_tenor", "max_tenor"), po.read_curve_history
        ),
    ),
    po.Population: Spelling(reader=po.read_population, columns=True),
    po.PriceIndex: Spelling(reader=po.read_price_index),
    po.ScenarioSet: Spelling(
        "A table with `file` needs no `kind`, nor does one with a column `scenario`.",
        po.read_scenarios,
        takes={"holds": ['`"rates"`', '`"returns"`', "a table of those"]},
    ),
    po.ScenarioTree: Spelling(reader=po.read_tree),
    po.Svensson: Spelling(
        "Give all the required keys, or none: then it is fitted to the study's `bonds`."
    ),
    po.WelfareMembers: Spelling(reader=po.read_welfare_members, columns=True, without=["shares"]),
    po.fit_mortality: Spelling(
        "Its `kind` is the process: `lee-carter` or `cbd`.",
        without=["process"],
        name="MortalityTrend",
    ),
    po.read_dnb_scenarios: Spelling(takes={"file": [str]}),
    po.read_history: Spelling(
        reader=po.read_history,
        name="History",
        defaults={"holds": "`levels` for `gbm`, `rates` for `vasicek` and `cir`, else `returns`"},
    ),
    po.read_holdings: Spelling(reader=po.read_holdings, name="Holdings"),
    po.read_savers: Spelling(reader=po.read_savers, without=["goal", "defaults"], name="Savers"),
    po.read_scenario_matrices: Spelling(takes={"series": ["table"], "file": [str]}),
    po.soa_improvement_scale: Spelling(name="soa", kind_of="improvement"),
    po.soa_life_table: Spelling(name="soa", kind_of="life table"),
    **{
        function: Spelling(name=kind, kind_of="equity duration")
        for kind, function in _EQUITY_DURATIONS.items()
    },
}

# What a parameter takes that is marked `Holds(what)`: a reader, or a role and a family.
HELD = {
    "active life table": po.LifeTable,
    "history": po.read_history,
    "holdings": po.read_holdings,
    "policies": ("policy", "balance"),
}

# The kinds of a table that are named in its note alone.
OTHER_KINDS = {po.LifeTable: [po.LifeTable.gompertz_makeham, po.soa_life_table]}
