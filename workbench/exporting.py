"""Writing a model out for other tools."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pensopt.core.errors import InputError
from pensopt.files import replacing
from pensopt.models.programs.linear import Block, LinearProgram
from pensopt.models.programs.native import NativeOptimization
from pensopt.models.simulation import ShortRateSimulation, Simulation
from pensopt.reading.scenarios import save_scenarios
from pensopt.solvers.scaling import parallel_part, without_parallel_part
from pensopt.solving import as_model
from pensopt.studies.study import Study

_MILLION = 1e6


def export(model: Any, path: str | PathLike[str]) -> None:
    """Write a linear model as `.lp` or `.mps`, or a simulation's paths as `.npz`."""
    import highspy

    from pensopt.solvers.highs import load, quiet_highs

    path, model = Path(path), model.model() if isinstance(model, Study) else as_model(model)
    if isinstance(model, Simulation | ShortRateSimulation):
        save_scenarios(model.scenario_set(), path)
        return
    if path.suffix not in (".lp", ".mps"):
        raise InputError(f"cannot export to {path}. End the name in .lp or .mps.")
    if not isinstance(model, NativeOptimization):
        raise InputError(f"a {model.name} model is not one linear program, so it has no LP file.")
    program, highs = _well_posed(model.declared("lp", "milp")), quiet_highs()
    load(highs, program)
    for at, name in enumerate(_safe_names(program.variables)):
        highs.passColName(at, name)
    for at, name in enumerate(_safe_names(program.rows)):
        highs.passRowName(at, name)
    with replacing(path) as temporary:
        temporary.touch()  # HiGHS crashes on a file that it cannot open
        if highs.writeModel(str(temporary)) == highspy.HighsStatus.kError:
            raise OSError("HiGHS could not write it")


def _well_posed(program: LinearProgram) -> LinearProgram:
    """Restate an objective whose coefficients a solver's default tolerance would take for 0.

    The part that repeats a row moves to the constant, and money is counted in millions.
    """
    program = without_parallel_part(program, *parallel_part(program))
    if not 0 < abs(program.cost).max() < 1e-3 or program.integer.any():
        return program
    return replace(
        program,
        cost=program.cost * _MILLION,
        matrix=program.matrix * _MILLION,
        lower=program.lower / _MILLION,
        upper=program.upper / _MILLION,
        variables=tuple(replace(b, name=f"{b.name}_millions") for b in program.variables),
    )


def _safe_names(blocks: tuple[Block, ...]) -> list[str]:
    """Such as `face(GB00B16NNR78)`. Names that become equal once made safe are numbered."""

    def safe(text: object) -> str:
        return re.sub(r"[^A-Za-z0-9_.]", "_", str(text))[:100]

    seen: dict[str, int] = {}
    names = []
    for block in blocks:
        # A bare or leading word might be read as a keyword or a number.
        risky = re.match(r"(?i)[^a-z]|e\d|inf|nan", block.name)
        stem = f"_{safe(block.name)}" if risky else safe(block.name)
        for label in [""] if block.labels is None else block.labels:
            name = f"{stem}({safe(label)})"
            seen[name] = seen.get(name, 0) + 1
            names.append(name if seen[name] == 1 else f"{name}{seen[name]}")
    return names
