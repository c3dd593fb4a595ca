"""What happens where compiled code cannot be kept, as in a read-only container."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path


@cache
def warn_uncached() -> None:
    """Say so once, however many caches are missing."""
    warnings.warn(
        "laborzoo has no writable folder for compiled code, so it will compile afresh in every "
        "run. To keep that code, set NUMBA_CACHE_DIR=FOLDER and "
        "PYTENSOR_FLAGS=base_compiledir=FOLDER.",
        stacklevel=1,
    )


def lend_pytensor_a_folder() -> None:
    """PyTensor cannot be imported if it cannot write under the home folder, so give it another."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")
    chosen = "compiledir" in flags or "PYTENSORRC" in os.environ or (home / ".pytensorrc").exists()
    if chosen or "pytensor" in sys.modules or sys.platform == "win32":
        return
    try:
        (home / ".pytensor").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=home / ".pytensor").close()
    except OSError:
        folder = tempfile.mkdtemp(prefix="laborzoo-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
        warn_uncached()
