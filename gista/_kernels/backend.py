"""The choice between the compiled kernels and their NumPy twins."""

from __future__ import annotations

import os
import warnings
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

from . import twins
from .abilities import COMPILED

# Each twin, with its extension.
_MODULES = {"core": ".._core", "panels": ".sweep"} | {
    one: f".{one}"
    for one in (
        "batch",
        "blocks",
        "bounds",
        "completion",
        "definite",
        "joint",
        "lassos",
        "polychoric",
        "polyserial",
        "probit",
        "sweep",
        "tiles",
    )
}

if TYPE_CHECKING:
    from . import twins as kernels
else:
    kernels = SimpleNamespace()


def use(name: str) -> None:
    """Point `kernels` at one backend."""
    functions = {"can": COMPILED if name == "compiled" else twins.can}
    for twin_name, extension in _MODULES.items():
        twin = getattr(twins, twin_name)
        module = import_module(extension, __package__) if name == "compiled" else twin
        functions |= {key: getattr(module, key) for key in twin.__all__}
    vars(kernels).update(functions)


def _choose() -> str:
    """Returns why, and the remedy, if the backend is NumPy's and the user has no way to know."""
    wanted = os.environ.get("GISTA_BACKEND", "").lower()
    if wanted not in ("", "compiled", "numpy"):
        raise ValueError(f"GISTA_BACKEND must be 'compiled' or 'numpy', not {wanted!r}")
    use("numpy")
    if wanted:
        use(wanted)
    elif find_spec(".._core", __package__) is None:
        return _read_excuse()
    else:
        try:
            use("compiled")
        except Exception as error:  # a mismatched SciPy raises TypeError or ValueError
            warnings.warn(
                f"gista's compiled extension failed to load ({type(error).__name__}: {error}), so "
                "the slower NumPy backend is used. Reinstall gista, or set GISTA_BACKEND=numpy.",
                RuntimeWarning,
                stacklevel=2,
            )
    return ""


def _read_excuse() -> str:
    """A build without the kernels names what it lacked, or nothing if it was told to omit them."""
    folder = Path(__file__).parent
    try:
        lacked = (folder / "lacked.txt").read_text("utf-8").strip()
    except OSError:
        return (
            f"The copy in {folder.parent} is not built. Install it with pip and a C compiler, and "
            "start Python outside the source folder."
        )
    return lacked and (
        f"Its installation found no {lacked}. Install that, then reinstall gista with pip's "
        "--force-reinstall --no-cache-dir."
    )


why_unbuilt = _choose()
