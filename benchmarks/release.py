"""The first release, as a baseline."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "606073d"


@contextmanager
def released():
    """Yield the environment in which Python imports the release, or None if git lacks it."""
    command = ["git", "-C", Path(__file__).parent.parent, "archive", RELEASE]
    try:
        packed = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        source, package = Path(folder, "source"), Path(folder, "pensopt")
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(source, filter="data")
        (source / "workbench").rename(package)
        for name in "core", "scenarios", "models", "solvers":
            (source / name).rename(package / name)
        yield os.environ | {"PYTHONPATH": folder}
