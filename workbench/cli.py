"""The `pensopt` command's arguments. Nothing heavy is imported until a command runs."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

app = typer.Typer(
    help="Optimization models for pension funds: every answer checked, every solver swappable.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key. May be repeated."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Write JSON, CSVs and a report here, or one NAME.xlsx, .html or .tex."
    ),
]
Explain = Annotated[bool, typer.Option("--explain", help="Define every value and column shown.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Plugins = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin", metavar="FILE_OR_MODULE", help="Import your own parts. May be repeated."
    ),
]


@contextmanager
def _commands() -> Iterator[ModuleType]:
    # Imports make many objects and no garbage, so collecting among them only costs time.
    gc.disable()
    from pensopt import commands

    gc.freeze()
    gc.enable()
    with commands.in_terminal():
        yield commands


@app.command()
def run(
    study: StudyPath,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="See `solvers`.")] = None,
    changes: Changes = None,
    as_json: AsJson = False,
    out: Out = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write .lp, .mps, .npz or .csv.")
    ] = None,
    plugins: Plugins = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Share a model of many solves among so many processes."),
    ] = None,
    scheduler: Scheduler = None,
    explain: Explain = False,
) -> None:
    """Solve a study, and check the answer."""
    with _commands() as commands:
        raise typer.Exit(
            commands.run(
                study, solver, changes, as_json, out, export, plugins, workers, scheduler, explain
            )
        )


@app.command()
def compare(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Study files (TOML).")],
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default, each study's own.")
    ] = None,
    changes: Changes = None,
    as_json: AsJson = False,
    out: Out = None,
    plugins: Plugins = None,
    explain: Explain = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Share the runs among so many processes.")
    ] = None,
    scheduler: Scheduler = None,
    scenarios: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Score immunizations on a file of scenarios, or on those of a TOML file.",
        ),
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="YEARS", help="When to score on those. By default, 1.")
    ] = None,
) -> None:
    """Score studies on common ground, and try several solvers."""
    with _commands() as commands:
        raise typer.Exit(
            commands.compare(
                studies,
                solvers,
                changes,
                as_json,
                out,
                plugins,
                explain,
                workers,
                scheduler,
                scenarios,
                horizon,
            )
        )


@app.command()
def describe(
    study: StudyPath,
    changes: Changes = None,
    as_json: AsJson = False,
    out: Out = None,
    plugins: Plugins = None,
) -> None:
    """Show a study's model as mathematics, without solving it."""
    with _commands() as commands:
        commands.describe(study, changes, as_json, out, plugins)


@app.command()
def sweep(
    study: StudyPath,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="A folder, or NAME.xlsx, .html or .tex. Run it again to resume."
        ),
    ],
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="By default, one for each core.")
    ] = None,
    scheduler: Scheduler = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The most for one point.")
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    explain: Explain = False,
) -> None:
    """Solve a study at every point of its [sweep]."""
    with _commands() as commands:
        commands.sweep(study, out, workers, scheduler, timeout, changes, plugins, explain)


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Leave it out for the list.")
    ] = None,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to copy it.")] = Path(),
) -> None:
    """List the bundled studies, or copy one out to edit."""
    with _commands() as commands:
        commands.example(name, folder)


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the reports.")] = Path(
        "pensopt-demo"
    ),
) -> None:
    """Run the main bundled studies, on synthetic data."""
    with _commands() as commands:
        raise typer.Exit(commands.demo(out))


@app.command()
def solvers(plugins: Plugins = None) -> None:
    """What is installed, and what each takes."""
    with _commands() as commands:
        commands.solvers(plugins)


def main() -> None:
    """Exit 0: solved or evaluated. 1: no solution. 2: bad input or usage. 130: interrupted."""
    try:
        app(prog_name="pensopt")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # the process is about to end, and need not look for garbage first
