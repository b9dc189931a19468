"""Keeping a write away from the files that were read for it.

Files are told apart as the system does it, so another spelling of a path, or a link, is the same
file. A copy is another file. The record is this process's own, and is not stored with a result,
whose provenance names no folder of the machine.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pensopt.core.errors import InputError, warn

_Version: TypeAlias = tuple[int, int, int, int]  # device, inode, time of change, size

_versions_read: set[_Version] = set()
_versions_exported: set[_Version] = set()
_study_inputs: dict[tuple[str, str], set[Path]] = defaultdict(set)


def real_path(path: Path) -> Path:
    """Where `path` will lead once its folders are made: `new/../a.csv` does not yet exist."""
    try:
        return path.resolve()
    except (OSError, RuntimeError, ValueError):  # a loop of links, which the write will report
        return path


def _version(path: Path) -> _Version | None:
    try:
        status = real_path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size


def record_read(path: Path) -> None:
    """Remember that the file at `path`, as it now is, has been read."""
    if path.suffix != ".json" and (version := _version(path)):  # a stored result is no input
        _versions_read.add(version)


def record_export(path: Path) -> None:
    """Remember that the file at `path`, as it now is, was exported by this process."""
    if version := _version(path):
        _versions_exported.add(version)


def record_study_input(name: str, sha256: str, path: Path) -> None:
    """Remember the `path` of what a result's provenance will list by this `name` and hash."""
    _study_inputs[name, sha256].add(path.absolute())


def require_unread(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to replace or remove any of the `targets` that is one of the `inputs`."""
    protected = set(filter(None, map(_version, inputs)))
    for target in targets:
        if _version(target) in protected:
            raise _refusal(target)


def guard_export(target: Path) -> None:
    """Refuse to replace a file that was read, unless this process exported it too."""
    version = _version(target)
    if version in _versions_read and version not in _versions_exported:
        raise _refusal(target)


def guard_save(targets: Iterable[Path], provenance: Mapping[str, Any]) -> None:
    """Keep the inputs of the result, comparison or sweep of this `provenance` from the `targets`.

    A study lists its inputs, so to replace one is refused. A model that was made in Python does
    not, so there is a warning of any target that this process has read.
    """
    targets, runs = list(targets), list(provenance.get("studies", {}).values()) or [provenance]
    sources = [*runs, provenance.get("scenarios", {})]
    listed = (entry for run in sources for entry in run.get("inputs", {}).items())
    require_unread(targets, (path for entry in listed for path in _study_inputs.get(entry, ())))
    if all("model" in (run.get("study") or {}) for run in runs):
        return
    for target in targets:
        if _version(target) in _versions_read:
            warn(
                f"{target} was read as an input, and this save replaces it. If the model depends "
                "on it, the same script will give another answer: save under another name."
            )


def _refusal(target: Path) -> InputError:
    return InputError(
        f"{target} is an input that this run reads, so it cannot be replaced. "
        "Write somewhere else, or read a copy of it."
    )
