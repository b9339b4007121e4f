"""Which code this is. The version number cannot say, since a correction need not change it."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path


def versions() -> dict[str, str]:
    """Versions of Python and of the packages that the numbers depend on."""
    from prwv_infer import __version__

    packages = ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie", "arviz")
    return {"prwv-infer": __version__, "python": platform.python_version()} | {name: version(name) for name in packages}


def source_hash(package: Path) -> str:
    """A hash of the Python files in a package, the same wherever it is installed and whatever its line endings."""
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*.py")}
    total = hashlib.sha256()
    for name in sorted(files):
        total.update(name.encode() + b"\0" + files[name].read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return total.hexdigest()


SOURCE = source_hash(Path(__file__).parent)
