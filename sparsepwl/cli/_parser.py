"""The commands and their flags."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn, get_args

from .. import __version__
from ..core.options import LinearSolver, Method
from ..io._output import STANDARD_OUTPUT
from ..io._write import FORMATS
from ._fetch import fetch
from ._gallery import gallery
from ._info import info
from ._solve import solve

_EXAMPLES = """exit status: 0 solved, 1 not solved, 2 bad input or output that cannot be written

examples:
  sparsepwl solve T.mtx b.mtx --out x.mtx
  sparsepwl qp HB/bcsstk14                  download it, and solve for a planted solution
  sparsepwl qp Q.mtx q.csv --lb -1 --ub ub.txt --json
  sparsepwl qp model.mps --out x.npz        with its constraints; writes the multipliers too
  sparsepwl qp *.mtx --csv summary.csv
  sparsepwl nnls A.mat b.npy --ridge 1e-6
  sparsepwl nnls A.mtx b.csv --lb none --l1 0.1
  sparsepwl solve T.mtx b.mtx --phi curve.csv
  sparsepwl info T.mtx
  sparsepwl fetch --definite --min-size 100000
  sparsepwl gallery obstacle -n 250000"""

#: Each class's matrix, vector and problem.
_CLASSES = {
    "solve": (
        "T",
        "b",
        "solve x⁺ + T x = b, or the same with a clip or a curve in the place of x⁺",
    ),
    "qp": ("Q", "q", "minimize ½ xᵀQ x + qᵀx subject to lb ≤ x ≤ ub and the file's l ≤ C x ≤ u"),
    "lcp": ("M", "q", "find x ≥ 0 complementary to M x + q ≥ 0"),
    "nnls": ("A", "b", "minimize ½ ‖A x - b‖² subject to lb ≤ x ≤ ub and the file's l ≤ C x ≤ u"),
}
_VALUE = "NUMBER|FILE"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # Under mpiexec the first rank speaks for all. Another's failure would end it too soon.
        rank = os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK", "0")
        if rank != "0" and "--distributed" in sys.argv:
            self.exit(0)
        self.exit(2, f"sparsepwl: error: {message}; see {self.prog} --help\n")

    def _print_message(self, message: str, file: Any = None) -> None:
        print(message, end="", file=file)  # argparse would hide a failure to write


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    words: list[str] = []
    for word in arguments:  # argparse takes -inf and -1e3 for flags
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"(?i)-([\d.]|inf)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = _parser()
    chosen, rest = parser.parse_known_args(words)
    if rest and (not hasattr(chosen, "files") or any(re.match("-.", word) for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:  # files that follow a flag
        chosen.files += rest
    return chosen


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    style["allow_abbrev"] = False
    summary = "Solves large sparse piecewise linear systems and what reduces to them."
    parser = _Parser("sparsepwl", description=summary, epilog=_EXAMPLES, **style)
    parser.add_argument("--version", action="version", version=f"sparsepwl {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", help="one of these:"
    )

    def command(name: str, about: str, run: Callable[..., int], *examples: str) -> Callable:
        epilog = "examples:\n" + "".join(f"  sparsepwl {name} {each}\n" for each in examples)
        sub = commands.add_parser(name, help=about, description=about, epilog=epilog, **style)
        sub.set_defaults(run=run)
        return sub.add_argument

    for name, (A, b, about) in _CLASSES.items():
        examples = f"{A}.mtx {b}.mtx --out x.mtx", "HB/bcsstk14 --verbose", "*.mtx --csv table.csv"
        whole = ["problem.mat --out x.mat     with constraints such as Aeq and beq"]
        whole *= name in ("qp", "nnls")
        _solving_flags(command(name, about, solve, *examples, *whole), name, A, b)

    add = command("info", "describe a matrix, its guarantees, and the plan for it", info, "T.mtx")
    add("files", nargs="+", metavar="MATRIX", help="a file, GROUP/NAME, or - for standard input")
    _reading_flags(add)

    about = "download from the SuiteSparse Matrix Collection, or search its index"
    add = command("fetch", about, fetch, "HB/bcsstk14", "--definite --kind structural")
    add("names", nargs="*", metavar="GROUP/NAME", help="the matrices to download")
    add("--search", nargs="?", const="", metavar="TEXT", help="list those with this in their name")
    add("--kind", metavar="TEXT", help="list those with this in their kind")
    add("--definite", action="store_true", help="list the positive definite ones")
    add("--min-size", type=float, metavar="ROWS", help="list those with at least so many rows")
    add("--max-size", type=float, metavar="ROWS", help="list those with at most so many rows")
    add("--refresh", action="store_true", help="download the index again")

    about = "write a generated problem to files, or with no name list them"
    add = command("gallery", about, gallery, "obstacle -n 250000", "aquifer --out step.mat")
    add("name", nargs="?", help="the problem to generate")
    add("-n", "--size", type=float, default=1000, help="about this many unknowns (1000)")
    add(
        "--out",
        type=_output,
        help="a folder, a .mtx file that the others go beside, or a .mat file",
    )
    return parser


def _output(name: str) -> Path:
    """A Path would make ./- the same as -."""
    path = Path(name)
    return path.absolute() if path == STANDARD_OUTPUT and name != "-" else path


def _reading_flags(add: Callable) -> None:
    add("--decimal", choices=".,", help="the decimal mark, where a table leaves it in doubt")
    either = argparse.BooleanOptionalAction
    add("--header", action=either, help="whether a table's first row names its columns")
    add("--index", action=either, help="whether a table's first column labels its rows")
    layouts = "whether a table is the matrix itself, or lists row, column and value"
    add("--layout", choices=("dense", "entries"), help=layouts)
    add("--json", action="store_true", help="print JSON, and nothing else, on standard output")


def _solving_flags(add: Callable, name: str, A: str, b: str) -> None:
    files = (
        f"{A} and perhaps {b}, or several matrices. Without {b}, the file's own is used, or else"
    )
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help=f"{files} a solution is planted. - is standard input",
    )
    add("--vector", metavar="FILE", help=f"{b}, for every matrix")
    add("--lb", metavar=_VALUE, help="lower bound; none for no bound (the file's own, or 0)")
    add("--ub", metavar=_VALUE, help="upper bound (the file's own, or none)")
    if name == "solve":
        curve = "a monotone curve in the place of the clip, as two columns: its points' x and y"
        add("--phi", metavar="FILE", help=curve)
        add("--weights", metavar=_VALUE, help="factors of the clip or curve (the file's own, or 1)")
    if name in ("qp", "nnls"):
        add("--l1", metavar=_VALUE, help="adds Σ l1 |x|; with --lb none, x may be negative (0)")
        add("--l1-center", metavar=_VALUE, help="makes that term Σ l1 |x - center| (0)")
    if name == "qp":
        add("--assume-convex", action="store_true", help="skip the check that Q is semidefinite")
    if name == "nnls":
        add("--ridge", metavar=_VALUE, help="adds ½ ridge ‖x‖² (0)")
    add("--x0", metavar=_VALUE, help="where to start")
    add("--method", choices=get_args(Method), help="the algorithm (auto)")
    add("--linear-solver", choices=get_args(LinearSolver), help="what solves each step (auto)")
    modes = "columns that the matrix maps nearly to zero, such as rigid-body modes, for pyamg"
    add("--near-nullspace", metavar="FILE", help=modes)
    add("--tol", type=float, help="each equation must hold to this share of its own terms (1e-12)")
    add("--max-iter", type=int, metavar="STEPS", help="stop after so many steps")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after so long")
    add("--threads", type=int, help="use at most so many threads")
    add(
        "--out",
        type=_output,
        metavar="FILE",
        help=f"write x as {', '.join(FORMATS)} or text; - is standard output",
    )
    add("--names", action="store_true", help="put the unknowns' names first in a text --out")
    add("--plot", type=_output, metavar="FILE", help="draw each step's residual and changes")
    add("--csv", type=_output, metavar="FILE", help="write the summary table; - is standard output")
    add("-v", "--verbose", action="store_true", help="print a line a step")
    _reading_flags(add)
    if name in ("solve", "qp"):
        add("--distributed", action="store_true", help="on PETSc, across the ranks of mpiexec")
