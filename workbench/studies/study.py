"""A study: a model, a solver and options, as stored in a TOML file."""

import re
import time
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from pensopt.core import result as core
from pensopt.core.errors import InputError, collect_warnings, join_names, show, unknown, warn
from pensopt.core.interrupts import Interrupted
from pensopt.core.registry import complete, part_named
from pensopt.core.reprs import Brief
from pensopt.core.result import Status
from pensopt.core.scalars import without_numpy
from pensopt.core.user_code import TermError, name_of
from pensopt.files import plain
from pensopt.models.base import Model
from pensopt.models.native import NativeModel
from pensopt.plugins import code_hashes
from pensopt.reading.parsing.encoding import File
from pensopt.reports.metadata import Heading
from pensopt.results import Result, recordable, with_provenance
from pensopt.solvers.base import Options, Solver
from pensopt.solvers.configuration import Configuration, SolverChoice
from pensopt.solvers.runner import Runner
from pensopt.studies.decisions import read_decision
from pensopt.studies.inputs import Inputs
from pensopt.studies.permissions import Setting, require_known_solvers, solver_settings
from pensopt.studies.section import LABELS, SWEEP_KEYS, YIELDING_KEYS, Context, Section
from pensopt.studies.signatures import parameters
from pensopt.studies.solver_choice import (
    find_configuration,
    read_configurations,
    read_options,
    read_solver,
    require_permitted,
)

FORMAT = 1
_COMMON_KEYS = ("format", "model", "solver", "seed", "options", "valuation_date", "sweep", *LABELS)


@dataclass(frozen=True, eq=False)
class Study(Brief):
    """A model with its solver and options, as a TOML file states them. Get one from `read_study`.

    Args:
        name: What messages call it, usually its file's name.
        settings: The parsed TOML.
        inputs: The files that it names, each read once, and the folder that their paths start from.
        trusted: The solver settings that came from `changed`. Only they may name a file or program.
    """

    name: str
    settings: dict[str, Any]
    inputs: Inputs
    trusted: frozenset[Setting] = field(default=frozenset(), compare=False, repr=False)

    def changed(self, changes: Mapping[str, Any]) -> "Study":
        """Change some of the study's keys.

        Args:
            changes: The new value of each dotted key, such as `{"curve.rate": 0.03}`. An entry of a
                list is chosen by its position from 1, its kind or its name.

        Returns:
            A copy with those keys set.
        """
        changes = {key: without_numpy(value) for key, value in changes.items()}
        settings = dict(self.settings)
        for key, value in changes.items():
            settings = _with_value(settings, key.split("."), value, key)
        return replace(self, settings=settings, trusted=self.trusted | solver_settings(changes))

    def model(self) -> Model:
        """Build the model that the study states, reading any files that it names."""
        return self._build(self._root())

    def without_sweep(self) -> "Study":
        """A copy without its `[sweep]`, and the keys that only a sweep uses. Its values stay."""
        dropped = ["sweep", *self._sweep_keys()]
        return replace(self, settings={k: v for k, v in self.settings.items() if k not in dropped})

    def own_key(self, key: str) -> Any:
        """The value of a top-level key that is for the study, and not for its model.

        Args:
            key: Its name, such as "repeats".

        Returns:
            Its value. None if it is absent, or if the model has a parameter of that name.
        """
        return None if key not in self.settings or key in self._model_keys() else self.settings[key]

    def configurations(self) -> dict[str, Configuration]:
        """The study's solvers with settings, from its tables `[solvers.NAME]`, by name."""
        return self._configurations(self._root())

    def validate(self, solver: SolverChoice | None = None) -> dict[str, str]:
        """Raise whatever is wrong with the study, without solving it.

        Args:
            solver: A solver's name, a `Configuration` or your own solver, in place of the study's.

        Returns:
            The SHA-256 hash of each file that the study uses, and of any code of your own, by name.
        """
        root = self._root()
        runner, model = self._runner(root, solver), self._build(root)
        given = self._given(root)
        with root.locate_errors():
            runner.validate(model, given)
        return self._hashes(root)

    def solve(self, solver: SolverChoice | None = None) -> Result:
        """Solve and check the study's model, with its own options, or evaluate its `[given]`.

        Args:
            solver: A solver's name, a `Configuration` or your own solver, in place of the study's.

        Returns:
            The checked result, which records the study and the hashes of its files.
        """
        return self._answer(solver)

    def evaluate(self, decision: Any) -> Result:
        """Report on a decision that was made elsewhere, as a `[given]` table would.

        Args:
            decision: A dict or a result, as the function `evaluate` takes it.

        Returns:
            The evaluated result, which records the study and the hashes of its files.
        """
        if "given" in self._model_keys():
            return self._answer(None, decision)
        return self.changed({"given": decision}).solve()

    def _answer(self, solver: SolverChoice | None, decision: Any = None) -> Result:
        started, root = time.perf_counter(), self._root()
        runner = self._runner(root, solver)
        decision = self._given(root) if decision is None else decision
        interrupted = False
        with collect_warnings() as warnings:
            if "sweep" in root:
                warn("Only the study's own values are solved. Use `pensopt sweep` for its [sweep].")
            elif unused := self._sweep_keys():
                warn(f"Only a sweep uses {join_names(unused)}. Add a [sweep] for `pensopt sweep`.")
            model = self._build(root)
            with root.locate_errors():
                try:
                    is_given = decision is not None
                    result = runner.evaluate(model, decision) if is_given else runner.model(model)
                except Interrupted as interruption:
                    result, interrupted = interruption.result, True
        for message in warnings:
            warn(message)
        result = replace(result, warnings=warnings)
        result = self._with_provenance(result, root, runner.options, started, model)
        if interrupted:
            raise Interrupted(result)
        return result

    def failure(self, status: Status, message: str) -> Result:
        """Make the result of a solve that never returned, such as one whose process was lost.

        Args:
            status: The status to record, such as "error".
            message: Why the solve never returned.

        Returns:
            A result with no solution, which has the warnings and the hashes of the study's inputs.
        """
        started, root = time.perf_counter(), self._root()
        with collect_warnings() as warnings, suppress(Exception):  # this may be what failed
            self._build(root)
        solver = self.settings.get("solver")
        solver = name_of(solver) if isinstance(solver, Configuration | Solver) else solver
        result = core.Result(
            status=status,
            model=self.settings["model"],
            solver=solver.get("kind") if isinstance(solver, dict) else solver,
            solver_message=message,
            seconds={"build": 0.0, "solve": 0.0},
            warnings=warnings,
        )
        return self._with_provenance(result, root, read_options(root), started)

    def _sweep_keys(self) -> list[str]:
        return [key for key in SWEEP_KEYS if self.own_key(key) is not None]

    def _hashes(self, root: Section) -> dict[str, str]:
        files = {path: self.inputs.file(path).sha256 for path in sorted(root.context.used)}
        return files | code_hashes(root.context.parts)

    def _with_provenance(
        self,
        result: core.Result,
        root: Section,
        options: Options,
        started: float,
        model: Model | None = None,
    ) -> Result:
        settings = plain(recordable(self.without_sweep().settings))
        resolved = {"format": FORMAT} | settings | {"seed": root.context.seed}
        if result.solver and not isinstance(resolved.get("solver"), dict):
            resolved["solver"] = result.solver
        heading = _heading(root, model)
        return with_provenance(result, options, started, self._hashes(root), resolved, heading)

    def _root(self) -> Section:
        top = Section(Context(self.name, self.inputs, None, 0), self.settings)
        if top.get("format", int, FORMAT) != FORMAT:
            raise InputError(f"{self.name} has a format other than {FORMAT}. Upgrade pensopt.")
        shared = top.get("valuation_date", date), top.get("seed", int, 0)
        return Section(Context(self.name, self.inputs, *shared), self.settings)

    def _runner(self, root: Section, solver: SolverChoice | None) -> Runner:
        """A runner for the caller's `solver`, or else the study's, with its settings checked."""
        own_solver = read_solver(root["solver"]) if root.value.get("solver") is not None else None
        options, configurations = read_options(root), self._configurations(root)
        with root.locate_errors():
            if not solver:
                require_known_solvers({"solver": self.settings.get("solver")}, self.trusted)
                solver = own_solver
            is_stated = isinstance(solver, str) and solver in configurations
            stated = self.settings["solvers"][solver] if is_stated else {}
            solver = find_configuration(solver, configurations)
            require_permitted(solver, options, stated, self.trusted)
        return Runner(solver, options)

    def _configurations(self, root: Section) -> dict[str, Configuration]:
        return {} if self.own_key("solvers") is None else read_configurations(root["solvers"])

    def _given(self, root: Section) -> Any:
        return None if self.own_key("given") is None else read_decision(root["given"])

    def _model_keys(self) -> Collection[str]:
        """The parameters of the study's model. A fault in its name is raised where it is built."""
        name = self.settings.get("model")
        if not isinstance(name, str):
            return ()
        complete(name)
        part = part_named("model", name)
        return parameters(part.factory) if part else ()

    def _build(self, root: Section) -> Model:
        with root.locate_errors():
            if "model" not in root:
                raise InputError('model is missing. Begin with, say, model = "immunization".')
            model_keys = self._model_keys()
            own_keys = [key for key in YIELDING_KEYS if key not in model_keys]
            section = root.without(*_COMMON_KEYS, *own_keys)
            require_known_solvers(section.table, self.trusted)
        _heading(root, None)  # so that a fault in it costs no solve
        name = root.get("model", str)
        return _as_model(section.build_part("model", name), name)


@contextmanager
def open_model(study: Study) -> Iterator[tuple[Model, dict[str, Any]]]:
    """The `study`'s model, with what it was made from. Within this, an error names the study."""
    root = study._root()
    model, settings = study._build(root), plain(recordable(study.without_sweep().settings))
    provenance = {"inputs": study._hashes(root), "study": settings}
    with root.locate_errors():
        yield model, provenance | _heading(root, model).to_provenance()


def stated_table(study: Study, key: str, kind: Any) -> tuple[Any, dict[str, Any]]:
    """One table of a `study`, read as this `kind`, with its provenance. No model is built."""
    root = study._root()
    if key not in root:
        raise InputError(f"{study.name} has no table [{key}]. Add one.")
    complete()  # so that its reader is registered
    value, settings = root[key].make(kind), plain(recordable({key: study.settings[key]}))
    return value, {"inputs": study._hashes(root), "study": settings}


def _heading(root: Section, model: Model | None) -> Heading:
    """The study's own title, currency and date, and else what its `model` knows."""
    with root.locate_errors():
        heading = Heading.of_model(model).with_labels(*(root.value.get(key) for key in LABELS))
    if heading.valuation_date is None and (day := root.context.valuation_date):
        return replace(heading, valuation_date=day.isoformat())
    return heading


def _as_model(product: Any, name: str) -> Model:
    """What the factory that is registered under this `name` returned, as a model."""
    if isinstance(product, Model):
        return product
    if not any(kind.__module__.startswith(("pyomo.", "cvxpy.")) for kind in type(product).__mro__):
        raise TermError(
            f"the model {name} gave {show(product)}. "
            "Return a pensopt model, a Pyomo model or a cvxpy problem."
        )
    model = NativeModel(product)
    if model.origin is None:
        vars(model)["name"] = name
    return model


def read_study(path: str | PathLike[str] | Mapping[str, Any]) -> Study:
    """Read a study: a model with its solver and options, stated in TOML.

    The files that it names are read when first needed, and only once.

    Args:
        path: The study file; or its keys as a dict, with paths from the current folder.

    Returns:
        The study, ready to be solved or changed.
    """
    if isinstance(path, Mapping):
        return Study("the study", deepcopy(without_numpy(dict(path))), Inputs(Path.cwd()))
    file = File.read(Path(path))
    text = file.text()
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not valid TOML: {error}.{_syntax_hint(text, error)}"
        ) from None
    return Study(file.name, settings, Inputs(Path(path).parent))


def _syntax_hint(text: str, error: Exception) -> str:
    where = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(where[1]) - 1].strip() if where else ""
    for pattern, remedy in (
        (r"[“”‘’]", "Use straight quotes."),
        (r"[\u00a0\u200b]", "It holds a special space; retype it."),
        (r"\\", "Write a path with / or within single quotes."),
        (r"=\s*-?\d+,\d+\s*$", "Write decimals with a point."),
        (r"\d\s*%", "Write rates as decimals, such as 0.04."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*[A-Za-z]", "Put text within quotes."),
        (r".", "Correct it."),
    ):
        if re.search(pattern, line):
            return f" The line is {show(line)}. {remedy}"
    return ""


def _with_value(node: Any, keys: list[str], value: Any, dotted_key: str) -> Any:
    """A copy of `node` with one value set: that at these `keys`, the end of `dotted_key`."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(node, list):
        index, rest = _find_entry(node, keys, dotted_key)
        entry = _with_value(node[index], rest, value, dotted_key)
        return [*node[:index], entry, *node[index + 1 :]]
    if isinstance(node, str):
        node = {"kind": node}
    if not isinstance(node, dict):
        raise InputError(f"cannot set {dotted_key}: {show(node)} has no keys. Set it as a whole.")
    return node | {key: _with_value(node.get(key, {}), rest, value, dotted_key)}


def _find_entry(entries: list[Any], keys: list[str], dotted_key: str) -> tuple[int, list[str]]:
    """The entry that `keys` begin with, by position from 1, kind or name, and the other keys."""
    key, rest = keys[0], keys[1:]
    kinds = [entry.get("kind") if isinstance(entry, dict) else entry for entry in entries]
    positions = {str(index + 1): index for index in range(len(entries))}
    positions |= {kind: index for index, kind in enumerate(kinds) if isinstance(kind, str)}
    for index, entry in enumerate(entries):
        if isinstance(entry, dict) and isinstance(name := entry.get("name"), str):
            if key == kinds[index] and rest[:1] == [name] and name not in entry:
                key, rest = str(index + 1), rest[1:]  # as its row is called: exposure.bbb
            positions.setdefault(name, index)
    if kinds.count(key) > 1:
        warn(f"{dotted_key} sets only the last {key}. Choose one by its name or its position.")
    if key not in positions:
        raise InputError(f"cannot set {dotted_key}: {unknown('entry', key, positions)}")
    return positions[key], rest
