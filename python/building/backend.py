"""maturin's build backend, on machines that have no `make` too."""

import os
import shutil

from maturin import *  # type: ignore[import-untyped]  # noqa: F403

if shutil.which("make") is None:
    os.environ.setdefault("CMAKE_GENERATOR", "Ninja")
