"""Importing a user's own code, and telling one version of it from another."""

import hashlib
import linecache
import sys
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType

from pensopt.core.blame import TermError, blamed_wholly, term_error
from pensopt.core.errors import InputError
from pensopt.core.registry import Part, users_parts
from pensopt.fingerprints import fingerprint, is_users


@dataclass(frozen=True)
class Source:
    """The `code` of the module `name`, as it was read from `path`. It can run with no disk."""

    name: str
    path: str
    code: bytes

    @property
    def sha256(self) -> str:
        """The hash of its code."""
        return hashlib.sha256(self.code).hexdigest()


_sources: dict[str, Source] = {}  # by module, the files that are plugins here
_importing = threading.RLock()


class _Importer(MetaPathFinder, Loader):
    """Imports modules from their `sources`, so that they can also import one another."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self.sources = {source.name: source for source in sources}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        source = self.sources.get(name)
        return ModuleSpec(name, self, origin=source.path) if source else None

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        module.__file__ = source.path
        lines = decode_source(source.code).splitlines(keepends=True)
        linecache.cache[source.path] = (len(source.code), None, lines, source.path)
        exec(compile(source.code, source.path, "exec", dont_inherit=True), vars(module))


def run_together(sources: Sequence[Source]) -> None:
    """Import these `sources`, in place of any other versions of them."""
    with _importing:
        if all(
            source.name in sys.modules and source_of(source.name) == source for source in sources
        ):
            return
        for source in sources:
            sys.modules.pop(source.name, None)
        sys.meta_path.insert(0, importer := _Importer(sources))
        try:
            for source in sources:
                with blamed_wholly(f"the plugin {Path(source.path).name}"):
                    import_module(source.name)
        finally:
            sys.meta_path.remove(importer)
        _sources.update(importer.sources)


def load_plugin(plugin: str) -> None:
    """Import `plugin`: the path of a Python file, or the name of a module."""
    path, before = Path(plugin).expanduser(), set(sys.modules)
    if path.suffix == ".py" or path.is_file() or len(path.parts) > 1:
        _load_file(path)
    else:
        _load_module(plugin)
    # The user's other files that it imported belong to it.
    for source in filter(None, map(source_of, sorted(set(sys.modules) - before))):
        _sources[source.name] = source


def _load_module(plugin: str) -> None:
    if not all(word.isidentifier() for word in plugin.split(".")):
        raise _not_found(plugin)
    _search(Path.cwd())
    try:
        with blamed_wholly(f"the plugin {plugin}"):
            import_module(plugin)
    except TermError as error:
        missing = error.__cause__
        if isinstance(missing, ModuleNotFoundError) and f"{plugin}.".startswith(f"{missing.name}."):
            raise _not_found(plugin) from None
        raise
    if source := source_of(plugin):
        _sources[plugin] = source


def _not_found(plugin: object) -> InputError:
    return InputError(f"there is no plugin {plugin}. Give a Python file, or a module's name.")


def _search(folder: Path) -> None:
    """A plugin may import its neighbours. They come last, so none can shadow a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _load_file(path: Path) -> None:
    try:
        code = path.read_bytes()
    except OSError:
        raise _not_found(path) from None
    path = path.resolve()
    _search(path.parent)
    source = Source(_module_name(path), str(path), code)
    run_together([source])
    _sources[source.name] = source


def _module_name(path: Path) -> str:
    """The file's own name, unless that is another module's."""
    if path.stem.isidentifier() and path.stem != "__main__":
        known = sys.modules.get(path.stem)
        spec = None if known else find_spec(path.stem)
        origin = getattr(known, "__file__", None) if known else spec and spec.origin
        if origin and Path(origin).resolve() == path:
            return path.stem
    return f"plugin_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"


def source_of(name: str) -> Source | None:
    """The module of this `name`, if it is one file of the user's that no package holds."""
    if name in _sources:
        return _sources[name]
    module = sys.modules.get(name)
    path = getattr(module, "__file__", None) or ""
    alone = "." not in name and name != "__main__" and not hasattr(module, "__path__")
    if alone and path.endswith(".py") and is_users(name) and Path(path).is_file():
        return Source(name, path, Path(path).read_bytes())
    return None


def plugin_sources() -> list[Source]:
    """The files that were loaded as plugins, in order."""
    return list(_sources.values())


def plugin_hashes() -> dict[str, str]:
    """The hash of each plugin's file, by its name."""
    hashes: dict[str, str] = {}
    for source in _sources.values():
        short = Path(source.path).name
        hashes[source.path if short in hashes else short] = source.sha256
    return hashes


def code_hashes(used: Iterable[Part]) -> dict[str, str]:
    """If any of the `used` parts is a user's: the plugins' hashes, and one for each such part.

    A part's hash covers what it calls in the user's other files.
    """
    own = [part for part in used if not part.built_in]
    if not own:
        return {}
    return plugin_hashes() | {f"the {p.role} {p.name}": fingerprint(p.factory) for p in own}


def traced_to_plugin(error: Exception) -> TermError | None:
    """If `error` came through a user's code: an error that names it and shows their lines."""
    homes = {getattr(part.factory, "__module__", None) for part in users_parts()}
    entry = None if isinstance(error, InputError) else error.__traceback__
    while entry is not None:
        module = entry.tb_frame.f_globals.get("__name__", "")
        if module in homes or (module != "__main__" and is_users(module)):
            return term_error(entry.tb_frame.f_code.co_qualname, error.with_traceback(entry))
        entry = entry.tb_next
    return None
