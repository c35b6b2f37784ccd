"""The public readers, and how a name becomes a file."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

from scipy import sparse

from ..core.errors import InputError
from ..core.types import Vector
from ._collection import FULL_NAME, Collection
from ._contents import Contents, ProblemFile
from ._formats import parse, screen
from ._hints import Decimal, Hints, Layout
from ._source import file_bytes, within

PathLike: TypeAlias = str | os.PathLike[str]


def read_matrix(
    path: PathLike,
    *,
    decimal: Decimal = None,
    header: bool | None = None,
    index: bool | None = None,
    layout: Layout = None,
) -> sparse.csr_array:
    """Read a real matrix from a file.

    Parameters
    ----------
    path : str or path-like
        A Matrix Market, Boeing, MATLAB, NumPy, MPS, QPS, LP, QPLIB, CSV or .xlsx file, perhaps
        compressed or in an archive. "FILE:NAME" picks one variable, member or sheet. A string such
        as "HB/bcsstk14" that is no file is downloaded from the SuiteSparse Matrix Collection, once.
    decimal : {".", ","}, optional
        The decimal mark of a text table, for when the file leaves it in doubt.
    header, index : bool, optional
        Whether a table's first row names its columns, and whether its first column labels its rows.
        Words and dates are recognized without being told.
    layout : {"dense", "entries"}, optional
        "entries" for a table that lists row, column and value, and "dense" for one that is the
        matrix itself.

    Returns
    -------
    scipy.sparse.csr_array, shape (m, n)
        The matrix in float64, with both triangles and no stored zeros.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large for the memory, or if a table is ambiguous.

    Warns
    -----
    UserWarning
        If a table could also be read in another way. The message names the argument that settles
        it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sparsepwl.io import read_matrix
    >>> text = "%%MatrixMarket matrix coordinate real symmetric\\n2 2 2\\n1 1 4\\n2 1 -1\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "T.mtx")
    ...     _ = path.write_text(text)
    ...     read_matrix(path).toarray()
    array([[ 4., -1.],
           [-1.,  0.]])
    """
    return load(path, Hints(decimal, header, index, layout)).matrix()


def read_vector(
    path: PathLike,
    *,
    decimal: Decimal = None,
    header: bool | None = None,
    index: bool | None = None,
    layout: Layout = None,
) -> Vector:
    """Read one row or one column of numbers from a file.

    Parameters
    ----------
    path : str or path-like
        A file in any format of `read_matrix`. "FILE:NAME" also picks a table's column, by its
        heading or its number from 1. A file with a whole problem gives its b or q.
    decimal : {".", ","}, optional
        The decimal mark of a text table, for when the file leaves it in doubt.
    header, index : bool, optional
        Whether a table's first row names its columns, and whether its first column labels its rows.
        Words and dates are recognized without being told.
    layout : {"dense", "entries"}, optional
        "entries" for a table that lists row, column and value, and "dense" for one that is the
        matrix itself.

    Returns
    -------
    ndarray, shape (n,)
        The numbers in float64. They may be infinite.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large for the memory, or if a table is ambiguous.

    Warns
    -----
    UserWarning
        If a table could also be read in another way. The message names the argument that settles
        it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sparsepwl.io import read_vector
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ub.csv")
    ...     _ = path.write_text("Upper bounds\\n1,5;2;inf\\n", encoding="utf-16")
    ...     read_vector(path)
    array([1.5, 2. , inf])
    """
    return load(path, Hints(decimal, header, index, layout)).vector()


def read_problem(
    path: PathLike,
    *,
    decimal: Decimal = None,
    header: bool | None = None,
    index: bool | None = None,
    layout: Layout = None,
) -> ProblemFile:
    """Read a matrix with the vector, bounds, weights and linear constraints that its file has.

    Parameters
    ----------
    path : str or path-like
        A Matrix Market, Boeing, MATLAB, NumPy, MPS, QPS, LP, QPLIB, CSV or .xlsx file, perhaps
        compressed or in an archive. "FILE:NAME" picks one variable, member or sheet. A string such
        as "HB/bcsstk14" that is no file is downloaded from the SuiteSparse Matrix Collection, once.
    decimal : {".", ","}, optional
        The decimal mark of a text table, for when the file leaves it in doubt.
    header, index : bool, optional
        Whether a table's first row names its columns, and whether its first column labels its rows.
        Words and dates are recognized without being told.
    layout : {"dense", "entries"}, optional
        "entries" for a table that lists row, column and value, and "dense" for one that is the
        matrix itself.

    Returns
    -------
    ProblemFile
        The parts of the problem. Whatever the file lacks is None.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large for the memory, or if a table is ambiguous.
        Also if a model has quadratic constraints or integer variables.

    Warns
    -----
    UserWarning
        If a table could also be read in another way. The message names the argument that settles
        it. Also if the file has variables that play no part in the problem.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import sparsepwl as pwl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lcp.npz")
    ...     np.savez(path, M=[[4, 1], [0, 2]], q=[-4, 1])
    ...     problem = pwl.io.read_problem(path)
    >>> pwl.solve_lcp(problem.matrix, problem.vector).x
    array([1., 0.])
    """
    contents = load(path, Hints(decimal, header, index, layout))
    problem = contents.problem(constraints=True)
    contents.warn_of_unused()
    return problem


def load(
    path: PathLike,
    hints: Hints,
    progress: Callable[[str], None] | None = None,
    *,
    stdin: bool = False,
) -> Contents:
    """With `stdin`, the name "-" stands for standard input."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a Path, not {type(path).__name__}")
    name = os.fsdecode(path)
    file, picked = split_name(name)
    with within(name or "''"):
        source: str | int = os.path.expanduser(file)
        if stdin and file == "-":
            source = 0
        elif isinstance(path, str) and is_collection_name(file):
            source = str(Collection(progress).fetch(file))
        elif re.fullmatch(r"[\w-]+", file) and not os.path.lexists(file):
            raise InputError("no such file; a matrix of the collection is named GROUP/NAME")
        data = file_bytes(source, partial(screen, hints=hints))
        return replace(parse(data, picked, hints), name=name)


def split_name(name: str) -> tuple[str, str | None]:
    """FILE:NAME in its parts, unless all of it is a file."""
    file, _, picked = name.rpartition(":")
    path = os.path.expanduser(file)
    known = file == "-" or (os.path.exists(path) and not os.path.isdir(path))
    if picked and not os.path.lexists(name) and (known or is_collection_name(file)):
        return file, picked
    book, _, sheet = file.rpartition(":")
    if picked and sheet and not os.path.lexists(name) and os.path.isfile(os.path.expanduser(book)):
        return book, f"{sheet}:{picked}"
    return name, None


def is_collection_name(name: str) -> bool:
    """GROUP/NAME, with no suffix. Under a folder that exists it is a mistyped path instead."""
    if not FULL_NAME.fullmatch(name) or os.path.lexists(name):
        return False
    return not os.path.lexists(Path(name).parent) or Collection().cached(name) is not None
