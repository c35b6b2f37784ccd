"""Stops the import with advice if a kernel has not been compiled, as in a fresh checkout."""

import os
from importlib.machinery import EXTENSION_SUFFIXES

_PACKAGE = os.path.dirname(__file__)
_KERNELS = os.path.join(_PACKAGE, "kernels")
# A frozen program has no such folder.
_FILES = set(os.listdir(_KERNELS)) if os.path.isdir(_KERNELS) else set()

for _kernel, _kind in map(os.path.splitext, sorted(_FILES)):
    if _kind in (".pyx", ".pyi") and _FILES.isdisjoint(_kernel + s for s in EXTENSION_SUFFIXES):
        raise ImportError(
            f"sparsepwl was found in {_PACKAGE}, where its kernel {_kernel!r} is not compiled for "
            "this Python. To use an installed copy, leave the checkout and start Python in another "
            "directory. To use the checkout, build it in place with `pip install -e .`"
        )
