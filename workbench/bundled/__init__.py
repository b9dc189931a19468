"""The studies that come with pensopt. Their data is synthetic."""

import re
from dataclasses import dataclass
from pathlib import Path

from pensopt.core.checks import choice
from pensopt.core.errors import InputError
from pensopt.files import write_text
from pensopt.overwrites import real_path

FOLDER = Path(__file__).parent
DEMO = (
    "immunization",
    "cash-flow-matching",
    "hedging",
    "backtest-curves",
    "dynamic-alm",
    "funding-policy",
    "balance",
    "lifecycle",
    "default-path",
    "integrated-alm",
)


@dataclass(frozen=True)
class Example:
    path: Path

    @property
    def description(self) -> str:
        """A study's first line says what it shows."""
        return self.path.read_text("utf-8").partition("\n")[0].removeprefix("# ")

    def copy_to(self, folder: Path) -> Path:
        """Copy the study and its data. A file that differs from ours is never replaced."""
        data = re.findall(r'\bfile = "(.+?)"', self.path.read_text("utf-8"))
        texts = {
            real_path(folder) / name: (FOLDER / name).read_text("utf-8")
            for name in (self.path.name, *data)
        }
        for target, text in texts.items():
            if target.exists() and (target.is_dir() or target.read_bytes() != text.encode()):
                raise InputError(f"{target} exists and differs. Choose another folder.")
        for target, text in texts.items():
            if not target.exists():
                write_text(target, text)
        return folder / self.path.name


def examples() -> dict[str, Example]:
    return {
        path.stem: Example(path) for path in sorted(FOLDER.glob("*.toml"), key=lambda p: p.stem)
    }


def example(name: str) -> Example:
    choice("example", name, examples())
    return examples()[name]
