"""`python -m pensopt`, which imports no more from the current folder than `pensopt` does."""

import os
import sys

# Python puts the current folder first, where a file beside a study could pass for a library.
_package_home = os.path.dirname(os.path.dirname(__file__))
if not sys.flags.safe_path and sys.path[0] == os.getcwd() != _package_home:
    del sys.path[0]

from pensopt.cli import main  # noqa: E402

main()
