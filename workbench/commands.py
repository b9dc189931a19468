"""What each command does. `cli` explains their arguments, and each imports only what it needs."""

import os
import sys
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pensopt import bundled, terminal
from pensopt.core.errors import InputError, PensoptWarning, warn
from pensopt.core.interrupts import Interrupted
from pensopt.core.progress import use_display
from pensopt.core.registry import load_entry_points
from pensopt.files import write_text
from pensopt.overwrites import real_path, require_unread
from pensopt.plugins import load_plugin, trace_to_plugin
from pensopt.reports.page import Page
from pensopt.results import Result
from pensopt.saving import file_format, files_of_earlier_save
from pensopt.solvers.registry import known_solvers
from pensopt.solvers.threads import solver_left_running
from pensopt.solving import solve
from pensopt.studies.study import Study, read_study

if TYPE_CHECKING:
    from pensopt.experiments.comparison import Comparison
    from pensopt.formulation.description import Description

_DEMO_TITLE = "The pensopt demo"


def _load(plugins: list[str] | None) -> None:
    with _stdout_reserved():  # a plugin may print
        for failure in load_entry_points():
            warn(f"A plugin is left out: {failure}")
        for plugin in plugins or ():
            load_plugin(plugin)


def _study(path: Path, changes: list[str] | None, solver: str | None = None) -> Study:
    settings: dict[str, Any] = {}
    for change in changes or ():
        key, equals, text = change.partition("=")
        if not equals:
            raise InputError(f"--set {change} has no value. Write it like --set curve.rate=0.03.")
        try:
            settings[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:  # a shell has eaten the quotes
            settings[key.strip()] = text.strip()
    return read_study(path).changed(settings | ({"solver": solver} if solver else {}))


def _study_of_scenarios(path: Path) -> Study:
    """A TOML file as it is. Any other file is the `[scenarios]` of a study that has no more."""
    if path.suffix.lower() == ".toml":
        return read_study(path)
    return replace(read_study({"scenarios": {"file": str(path)}}), name="--scenarios")


def _require_folder(out: Path | None) -> None:
    """Fail before the work, not after it."""
    if out is None:
        return
    if single_file := file_format(out):
        single_file.require_ours(out)
        out = out.parent
    if not next(path for path in (out, *out.parents) if path.exists()).is_dir():
        raise InputError(f"cannot write to {out}: a file is in the way. Choose another folder.")


def _require_inputs_kept(out: Path | None, index: str, studies: Iterable[Study]) -> None:
    """Fail before the work if the save, whose JSON is called `index`, would refuse after it."""
    if out and real_path(out).exists():
        earlier = [out / name for name in sorted(files_of_earlier_save(out, index))]
        inputs = [
            study.inputs.path(text)
            for study in studies
            for text in _texts_of(study.without_sweep().settings)
        ]
        require_unread([out, *earlier] if file_format(out) else earlier, inputs)


def _texts_of(table: dict[str, Any]) -> Iterator[str]:
    """The values that may name a file, in a study's `table` and those within it."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _texts_of(value)
        elif isinstance(value, str) and key != "title":
            yield value


@contextmanager
def _stdout_reserved() -> Iterator[None]:
    """Send whatever a native solver prints to stderr, so that stdout holds the answer alone."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _deliver(answer: "Result | Comparison", as_json: bool, out: Path | None, explain: bool) -> None:
    _save_and_print(answer, as_json, out, lambda: terminal.print_page(answer.page(), explain))


def _save_and_print(
    answer: "Result | Comparison | Description",
    as_json: bool,
    out: Path | None,
    print_text: Callable[[], None],
) -> None:
    try:  # saved first, so that a closed pipe loses nothing; printed even if saving fails
        if out:
            answer.save(out)
    finally:
        if as_json:
            sys.stdout.buffer.write(f"{answer.to_json()}\n".encode())  # UTF-8 in any locale
        else:
            print_text()
    if out and (single_file := file_format(out)):
        terminal.say(f"\n{single_file.label}: {out}", stderr=as_json)
    elif out:
        terminal.say(f"\nReport: {out / 'report.html'}", stderr=as_json)


def run(
    study: Path,
    solver: str | None,
    changes: list[str] | None,
    as_json: bool,
    out: Path | None,
    export: Path | None,
    plugins: list[str] | None,
    workers: int | None,
    scheduler: str | None,
    explain: bool,
) -> int:
    """`pensopt run`. Returns the exit code."""
    _load(plugins)
    loaded = _study(study, changes, solver)
    _require_folder(out)
    _require_inputs_kept(out, "result.json", [loaded])
    try:
        with _stdout_reserved():
            if export:
                from pensopt.exports.export import export as export_model

                export_model(loaded, export)
            result = solve(loaded, workers=workers, scheduler=scheduler)
    except Interrupted as stopped:
        # With no point to keep, an earlier run's files are worth more.
        _deliver(stopped.result, as_json, out if stopped.result.ok else None, explain)
        raise
    _deliver(result, as_json, out, explain)
    return 0 if result.ok else 1


def compare(
    studies: list[Path],
    solvers: str | None,
    changes: list[str] | None,
    as_json: bool,
    out: Path | None,
    plugins: list[str] | None,
    explain: bool,
    workers: int | None = None,
    scheduler: str | None = None,
    scenarios: Path | None = None,
    horizon: float | None = None,
) -> int:
    """`pensopt compare`. Returns the exit code."""
    from pensopt.experiments.comparison import compare as compare_studies

    _load(plugins)
    stems = [path.stem for path in studies]
    loaded = {
        path.stem if stems.count(path.stem) == 1 else str(path): _study(path, changes)
        for path in studies
    }
    paths = None if scenarios is None else _study_of_scenarios(scenarios)
    _require_folder(out)
    _require_inputs_kept(out, "comparison.json", filter(None, [*loaded.values(), paths]))
    names = [name.strip() for name in solvers.split(",")] if solvers else None
    try:
        with _stdout_reserved():
            comparison = compare_studies(
                loaded,
                names,
                workers=workers,
                scheduler=scheduler,
                scenarios=paths,
                horizon=horizon,
            )
    except Interrupted as stopped:
        _deliver(stopped.result, as_json, out, explain)
        raise
    _deliver(comparison, as_json, out, explain)
    return 0 if any(result.ok for result in comparison.results.values()) else 1


def describe(
    study: Path,
    changes: list[str] | None,
    as_json: bool,
    out: Path | None,
    plugins: list[str] | None,
) -> None:
    """`pensopt describe`."""
    from pensopt.formulation.description import INDEX
    from pensopt.formulation.description import describe as describe_study
    from pensopt.formulation.printing import print_description

    _load(plugins)
    loaded = _study(study, changes)
    _require_folder(out)
    _require_inputs_kept(out, INDEX, [loaded])
    with _stdout_reserved():
        description = describe_study(loaded)
    _save_and_print(description, as_json, out, lambda: print_description(description))


def sweep(
    study: Path,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
    changes: list[str] | None,
    plugins: list[str] | None,
    explain: bool,
) -> None:
    """`pensopt sweep`."""
    from pensopt.experiments.sweeps import sweep as sweep_study

    _load(plugins)
    done = sweep_study(
        _study(study, changes), out, workers=workers, executor=scheduler, timeout=timeout
    )
    terminal.print_page(done.page(), explain)
    terminal.say(f"\nResults: {done.folder / 'results.csv'}\nReport: {done.folder / 'report.html'}")
    if single_file := file_format(out):
        terminal.say(f"{single_file.label}: {out}")


def example(name: str | None, folder: Path) -> None:
    """`pensopt example`."""
    if name is None:
        rows = [(key, entry.description) for key, entry in bundled.examples().items()]
        terminal.print_table(pd.DataFrame(rows, columns=["example", "shows"]), most=len(rows))
        terminal.say("\nCopy one out with: pensopt example NAME [DIR]", "dim")
    else:
        path = bundled.example(name).copy_to(folder)
        is_sweep = "sweep" in read_study(path).settings
        step = f"sweep {path} --out {name}" if is_sweep else f"run {path}"
        terminal.say(f"Wrote {path}. Next: pensopt {step}")


def demo(out: Path) -> int:
    """`pensopt demo`. Returns the exit code."""
    _require_folder(out)
    index = real_path(out) / "index.html"
    if index.exists() and (index.is_dir() or _DEMO_TITLE.encode() not in index.read_bytes()):
        raise InputError(f"{index} is not from an earlier demo. Choose another folder.")
    links, solved = [], True
    for name in bundled.DEMO:
        chosen = bundled.example(name)
        terminal.say(f"\n{name}: {chosen.description}", "dim")
        result = read_study(chosen.path).solve()
        page = result.page()
        terminal.print_page(
            page if name == bundled.DEMO[0] else replace(page, values={}, tables={})
        )
        result.save(out / name)
        links.append((f"{name}/report.html", page.title, page.headline))
        solved &= result.ok
    write_text(index, Page("All data is synthetic.", "", links=links, title=_DEMO_TITLE).html())
    terminal.say(f"\nOpen the reports: {index.resolve()}", "bold")
    return 0 if solved else 1


def solvers(plugins: list[str] | None) -> None:
    """`pensopt solvers`."""
    _load(plugins)
    rows = [
        (
            name,
            ", ".join(sorted(listing.takes)),
            "yes" if listing.installed else f"no: {listing.install_command}",
        )
        for name, listing in known_solvers().items()
    ]
    terminal.print_table(pd.DataFrame(rows, columns=["solver", "takes", "installed"]), most=99)
    terminal.say("\nAny other solver that Pyomo or cvxpy finds is pyomo:NAME or cvxpy:NAME.", "dim")
    terminal.say("Other nonlinear algorithms are nlopt:NAME or scipy:NAME, as in nlopt:mma.", "dim")


@contextmanager
def in_terminal() -> Iterator[None]:
    """Show warnings and progress on stderr, and turn a user's error into a message and exit 2."""
    warned: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in warned:
            warned.add(str(message))
            terminal.say(f"warning: {message}", "yellow", stderr=True)

    warnings.showwarning = show
    warnings.simplefilter("always", PensoptWarning)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with use_display(terminal.progress_bar):
            yield
    except InputError as error:
        terminal.say(f"error: {error}", "red", stderr=True)
        sys.exit(2)
    except MemoryError:
        terminal.say("error: out of memory. Make the study smaller.", "red", stderr=True)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if (traced := trace_to_plugin(error)) is None:
            raise
        terminal.say(f"error: {traced}", "red", stderr=True)
        sys.exit(2)
    finally:
        if solver_left_running():  # it could crash the interpreter's shutdown
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(130)
