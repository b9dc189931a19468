"""`describe`: what a model builds, without solving it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.files import to_json
from pensopt.formulation.native import summarize_native
from pensopt.formulation.statement import Statement, state
from pensopt.formulation.summary import Summary, coefficient_sizes, summarize
from pensopt.formulation.typesetting import as_html, as_latex, as_text
from pensopt.models.base import Model, Optimization, Procedure, model_to_solve
from pensopt.models.native import NativeModel
from pensopt.programs.algebraic import AlgebraicProgram
from pensopt.programs.base import Form
from pensopt.programs.matrix import MatrixProgram
from pensopt.reports.formatting import count, sentence_case
from pensopt.reports.labels import Legend
from pensopt.reports.metadata import Heading
from pensopt.reports.page import Page
from pensopt.reports.quantities import read_meanings
from pensopt.result_store import FORMAT
from pensopt.results import installed_version
from pensopt.saving import json_folder_writer, save
from pensopt.solvers.scaling import Scaling
from pensopt.solving import as_model
from pensopt.studies.study import Study, open_model

INDEX = "formulation.json"

_MEANINGS = Path(__file__).with_name("formulation.toml")
_WIDEST_RANGE = 1e9  # of the coefficients that a solver gets
_FORMS: dict[Form, str] = {
    "lp": "a linear program",
    "milp": "a mixed-integer linear program",
    "qp": "a convex quadratic program",
    "conic": "a conic program",
    "misocp": "a mixed-integer second-order cone program",
    "miconic": "a mixed-integer conic program",
    "nonlinear": "a nonlinear program",
    "glide-path": "a choice of glide path",
    "shared-path": "a choice of one glide path for many members",
    "policy": "a dynamic program",
}


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """A model's formulation. Get one from `describe`.

    It prints as a page of mathematics, and a notebook shows that typeset.

    Args:
        form: the kind of program, such as `lp`: the first of the model's `forms`.
        tables: `variables` and `rows`, as DataFrames with a row for each block.
        model: the model's name.
        statement: the lines of the page, and the meanings of their symbols.
        warnings: doubts about the inputs or the coefficients.
        provenance: the version, input hashes and study that gave it.
    """

    form: Form
    tables: dict[str, pd.DataFrame]
    model: str
    statement: Statement
    warnings: list[str] = field(default_factory=list)
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def headline(self) -> str:
        """The kind of program and its size, in a sentence."""
        variables, rows = self.tables["variables"], self.tables["rows"]
        total, integers = int(variables["count"].sum()), int(variables["integers"].sum())
        whole = " (whole)" if integers == total else f" ({integers:,} whole)" * (integers > 0)
        sizes = [count(total, "variable") + whole]
        if len(rows):
            sizes.append(count(int(rows["count"].sum()), "constraint"))
        if len(rows) and rows["nonzeros"].notna().all():
            sizes.append(count(int(rows["nonzeros"].sum()), "nonzero"))
        listed = " and ".join(filter(None, [", ".join(sizes[:-1]), sizes[-1]]))
        return f"{sentence_case(_FORMS.get(self.form, self.form))}, with {listed}."

    def __repr__(self) -> str:
        return f"{self.headline}\n\n{as_text(self.statement)}"

    def latex(self) -> str:
        """The page of mathematics, as a part of a LaTeX document that loads amsmath."""
        return as_latex(self.statement)

    def page(self) -> Page:
        """Its report. `page().html()` has the mathematics typeset, and then the tables."""
        heading = Heading.of_provenance(self.provenance)
        return Page(
            self.headline,
            "",
            warnings=self.warnings,
            tables=self._sizes,
            provenance=self.provenance,
            title=heading.title or f"The formulation of {self.model}",
            dateline=heading.dateline(),
            legend=Legend(**read_meanings(_MEANINGS)),
            typeset_html=as_html(self.statement),
            typeset_latex=self.latex(),
        )

    @property
    def _sizes(self) -> dict[str, pd.DataFrame]:
        """The tables that have rows, without the formulas, which a page has typeset."""
        rows = self.tables["rows"].drop(columns="formula")
        for column in ("smallest", "largest"):  # each to its own digits, as they are far apart
            rows[column] = rows[column].map(lambda size: float(f"{size:.3g}"))
        tables = self.tables | {"rows": rows}
        return {name: table for name, table in tables.items() if len(table)}

    def _repr_html_(self) -> str:
        return self.page().html(whole=False)

    def _repr_latex_(self) -> str:
        return self.latex()

    def to_json(self) -> str:
        """One strict JSON object, with `form` and `tables`. An infinite bound is null there."""
        return to_json({"form": self.form, "tables": self.tables})

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `formulation.json`, a CSV for each table and `report.html`, or else one file.

        Args:
            folder: where the files go. A name that ends in `.tex` or `.html` is one file with the
                mathematics and the tables, and one in `.xlsx` is a workbook of the tables.
        """
        out, about = Path(folder), {"warnings": self.warnings, "provenance": self.provenance}
        stored = {"form": self.form, "tables": self.tables, **about}
        tables = self._sizes if out.suffix.lower() == ".tex" and not out.is_dir() else self.tables
        save(out, self.page(), tables, json_folder_writer(INDEX, lambda: to_json(stored)))


def describe(model: Any) -> Description:
    """Show what a model builds, as a page of mathematics and the sizes of its blocks.

    Nothing is solved. It warns if the coefficients span over nine powers of ten after scaling.

    Args:
        model: A model, a study, a Pyomo model or a cvxpy problem. It must state one program: a
            model of many solves, or of none, is refused.

    Returns:
        The description, with its `form` and `tables`. Print it, or call `latex()` or `save`.
    """
    if isinstance(model, str | PathLike):
        raise InputError(
            "describe takes a model or a study, and no file's name. Read the file with read_study."
        )
    with collect_warnings() as warnings:
        if isinstance(model, Study):
            with open_model(model) as (built, provenance):
                description = _describe(built, provenance)
        else:
            built = as_model(model)
            description = _describe(built, Heading.of_model(built).to_provenance())
    for message in warnings:
        warn(message)
    return replace(description, warnings=warnings)


def _describe(model: Model, provenance: Mapping[str, Any]) -> Description:
    model = model_to_solve(model)
    if isinstance(model, Procedure):
        raise InputError(
            f"the model {model.name} is made of many solves, so it has no one formulation. "
            "Describe the model of one of those solves."
        )
    if not isinstance(model, Optimization) or not model.forms:
        raise InputError(
            f"this {model.name} model has nothing to optimize, so it has no formulation. "
            "Run it to see its figures."
        )
    form = model.forms[0]
    program = model.program(form)
    if isinstance(program, MatrixProgram):
        _warn_of_wide_range(program)
    elif isinstance(program, AlgebraicProgram):
        _warn_of_wide_range(program.skeleton)
    if isinstance(model, NativeModel):
        summary = summarize_native(model, program)
    else:
        summary = summarize(program)
    made_by = {"format": FORMAT, "versions": {"pensopt": installed_version("pensopt")}}
    return Description(
        form, _tables(summary), model.name, state(summary), provenance={**made_by, **provenance}
    )


def _warn_of_wide_range(program: MatrixProgram) -> None:
    scaled = Scaling(program).program.matrix
    blocks = ((block.name, coefficient_sizes(scaled, block.span)) for block in program.rows)
    ranges = [(sizes.min(), sizes.max(), name) for name, sizes in blocks if sizes.size]
    if not ranges:
        return
    (smallest, _, low), (_, largest, high) = min(ranges), max(ranges, key=lambda ends: ends[1])
    if largest > _WIDEST_RANGE * smallest:
        warn(
            "The coefficients span more than nine powers of ten after scaling, from "
            f"{smallest:.2g} in {low} to {largest:.2g} in {high}. A solver may take the smallest "
            "for 0. If they matter, give their variables another unit, or state them in rows of "
            "their own."
        )


def _tables(summary: Summary) -> dict[str, pd.DataFrame]:
    variables = pd.DataFrame(
        [(b.name, b.count, b.integers, b.lower[0], b.upper[1]) for b in summary.variables],
        columns=["name", "count", "integers", "lower", "upper"],
    ).astype({"lower": float, "upper": float})
    rows = pd.DataFrame(
        [(b.name, b.count, b.nonzeros, b.smallest, b.largest, b.role) for b in summary.rows],
        columns=["name", "count", "nonzeros", "smallest", "largest", "role"],
    ).astype({"count": int, "smallest": float, "largest": float})
    rows["nonzeros"] = rows["nonzeros"].astype(int if rows["nonzeros"].notna().all() else float)
    rows["formula"] = pd.Series([str(b.formula) or None for b in summary.rows], dtype=object)
    return {"variables": variables, "rows": rows}
