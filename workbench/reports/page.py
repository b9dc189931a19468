"""Self-contained HTML pages. Every text is escaped by the template."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from pensopt.core.result import Result
from pensopt.files import plain
from pensopt.reports.showing import charts, headline, leading_tables
from pensopt.reports.view import Chart
from pensopt.reports.wording import cells, figure, status_line, title

_ROWS = 200


@dataclass(frozen=True, eq=False)
class Page:
    headline: str
    status: str
    ok: bool = True
    remark: str | None = None
    warnings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    folded_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    links: Sequence[tuple[str, str, str]] = ()  # address, name, description
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def html(self, *, whole: bool = True) -> str:
        """A document, or a fragment for a notebook."""
        from pensopt.reports.drawing import data_uri

        html: str = _template().render(
            page=self,
            whole=whole,
            images=[(chart.title, data_uri(chart)) for chart in self.charts],
            tables=[_table(*one, True) for one in self.tables.items()]
            + [_table(*one, False) for one in self.folded_tables.items()],
            provenance=json.dumps(plain(self.provenance), indent=1, ensure_ascii=False),
        )
        return html


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(figure=figure, spaced=title)
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))


def _table(name: str, table: pd.DataFrame, opened: bool) -> dict[str, Any]:
    return {
        "name": name,
        "opened": opened,
        "headers": list(table.columns),
        "numeric": [dtype.kind in "fiu" for dtype in table.dtypes],
        "rows": cells(table.head(_ROWS)),
        "length": len(table),
    }


def result_page(result: Result) -> Page:
    leading = leading_tables(result)
    return Page(
        headline(result),
        status_line(result),
        result.ok,
        result.explanation if result.ok else None,
        result.warnings,
        charts(result),
        result.values,
        leading,
        {name: table for name, table in result.tables.items() if name not in leading},
        provenance=result.provenance,
    )
