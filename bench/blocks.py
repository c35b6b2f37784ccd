"""What each generated block of docs/benchmarks.md shows of the suites' rows."""

from .page import Columns, Comparison, Pair, Text
from .solvers import PEERS

_BEST, _SOLVE = "the fastest peer", "one linear solve"
_PEER, _LINEAR = ("Fastest peer",), ("One linear solve",)
_CONTROL = "control, {Predictive control}, n = {Unknowns}"

BLOCKS = {
    "machine": Text("machine"),
    "million": Comparison(_BEST, Pair("million", "{Problem}", _PEER), plot="time-against-n"),
    "cores": Columns(
        "cores", "Mesh", "One thread", "Two threads", "In linear solves", "In matrix products"
    ),
    "distributed": Columns("distributed", "Problem", "Solver", "Ranks", "Time", plot="mpi"),
    "applications": Comparison(
        _SOLVE, Pair("applications", "{Family}", _LINEAR), plot="applications", cost=True
    ),
    "meshes": Comparison(
        _SOLVE,
        Pair("mesh", "{Problem}", _LINEAR),
        Pair("beam", "beam, n = {Unknowns}", _LINEAR),
        Pair("curves", "Stefan step, n = {Stefan step, n}", _LINEAR),
        cost=True,
    ),
    "growth": Columns(
        "refinement", "Family", "n", "Steps", "In linear solves", plot="steps-against-n"
    ),
    "gallery": Comparison(
        _BEST,
        Pair("gallery", "{Problem}", tuple(peer.name for peer in PEERS), named=True),
        plot="performance-profile",
    ),
    "hard": Comparison(_BEST, Pair("hard", "{Problem}", _PEER), plot="hard-problems"),
    "spd": Comparison(_BEST, Pair("spd", "{Problem}", _PEER), plot="collection-matrices"),
    "squares": Comparison(
        "SciPy",
        Pair("squares", "{Least squares}", ("SciPy's `nnls`",)),
        Pair("squares", "tomography, {Tomography}", ("L-BFGS-B",)),
        plot="least-squares",
    ),
    "lassos": Comparison("the peer", Pair("curves", "{Lasso}", ("scikit-learn",)), plot="lassos"),
    "constraints": Columns(
        "constraints",
        "Solver",
        "Passed",
        "Says solved",
        "Mean time",
        "With each failure at the cap",
        plot="maros-meszaros",
    ),
    "large": Comparison(
        _BEST,
        Pair("large", "{Family}", ("PIQP",), named=True),
        Pair("constraints", "{Model: time (error)}", ("PIQP", "Clarabel", "OSQP"), named=True),
    ),
    "mesh-rows": Comparison(
        "the unit", Pair("constraints", "{Mesh}", ("Unit",), own="Time"), cost=True
    ),
    "programs": Comparison("the peer", Pair("programs", "{Set}", ("The peer's",), own="Mean time")),
    "calls": Comparison(
        "PIQP",
        Pair("calls", "a call, n = {n}", ("PIQP",), own="A call"),
        Pair("calls", "a warm start, n = {n}", ("PIQP",), own="A warm Solver"),
        Pair("calls", _CONTROL, ("PIQP",), own="A warm Solver"),
        cost=True,
    ),
    "sequences": Comparison("the rival", Pair("sequences", "{Job}", ("Rival",)), cost=True),
    "models": Comparison("the other", Pair("models", "{Model}", ("Other",)), cost=True),
    "nonlinear": Columns("nonlinear", "Energy", "n", "Steps", "sparsepwl", "L-BFGS-B", "TRON"),
    "startup": Comparison(
        "the second call",
        Pair("startup", "{Problem}", ("Its second",), own="A process's first call"),
        cost=True,
    ),
    "auto": Comparison(
        "the best forced choice",
        Pair("auto", "{Problem}", ("Best forced choice",), own="Default"),
        plot="default-choice",
        cost=True,
    ),
    "reading": Comparison(
        "the peer", Pair("reading", "{File}", ("Peer",)), plot="reading", cost=True
    ),
}
