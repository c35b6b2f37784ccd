"""Chooses the unknown for which each constraint is solved in a substitution."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..core.matrix import entry_rows, take_rows, to_csr, with_values
from ..core.problem import Problem
from ..core.types import Indices, Mask

#: The least pivot, as a share of its row's largest coefficient. Along a chain the losses multiply,
#: so each further link needs the second share.
_PIVOT, _LINK = 0.1, 0.9
#: The most links in a chain, and the most rows in a block.
LONGEST_CHAIN, _LARGEST_BLOCK = 12, 1500
#: The least pivot in the QR factor of a block, as a share of the first.
_REGULAR = 1e-3
#: The inverses of the blocks may bring this share of the entries of Q.
_FILL = 0.5


class Pivots(NamedTuple):
    """Each has an entry for each constraint."""

    #: Its unknown, or -1.
    chosen: Indices
    #: Constraints with the same number share their unknowns, and are solved together.
    blocks: Indices
    #: The equalities between two unknowns. Those without an unknown close a loop of others.
    ties: Mask


def choose_pivots(problem: Problem, longest: int) -> Pivots:
    """Only a tie may take an unknown that has bounds.

    A soft row, or one with over `longest` entries, gets none. Nor does it count as sharing one,
    since a change of unknowns leaves it no worse.
    """
    assert problem.constraints
    (C, low, high), graph = problem.constraints, problem.graph
    lengths = np.count_nonzero(C, axis=1) if isinstance(C, np.ndarray) else np.diff(C.indptr)
    lengths = np.where(problem.constraints.hard, lengths, longest + 1)
    short, m = np.flatnonzero(lengths <= longest), len(lengths)
    found = Pivots(np.full(m, -1, dtype=np.intp), np.arange(m), np.zeros(m, dtype=bool))
    if not len(short):
        return found
    C, (least, most) = to_csr(take_rows(C, lengths <= longest)), graph.outer_forces()
    C.eliminate_zeros()
    smooth = (least == 0) & (most == 0)
    ties = (np.diff(C.indptr) == 2) & (low == high)[short] & (abs(C) @ ~smooth == 0)
    pairs = take_rows(C, ties).indices.reshape(-1, 2)  # type: ignore[union-attr]
    found.ties[short[ties]], found.chosen[short[ties]] = True, _spanning_forest(pairs)
    free = smooth & np.isinf(graph.lower) & np.isinf(graph.upper)
    free[pairs], rows, C = False, short[~ties], C[~ties]
    for share in _PIVOT, *[_LINK] * (LONGEST_CHAIN // 2):
        found.chosen[rows] = own = _own_unknowns(C, free, share)
        if (own < 0).all():
            break
        rows, C = rows[own < 0], C[own < 0]
    for block, own in _blocks(C, free, _FILL * problem.matrix.nnz):
        found.chosen[rows[block]], found.blocks[rows[block]] = own, rows[block[0]]
    return found


def _spanning_forest(pairs: Indices) -> Indices:
    """For each pair its end that is farther from its tree's root, or -1 if it closes a loop."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    if not len(pairs):
        return pairs[:, 0]
    unknowns, ends = np.unique(pairs, return_inverse=True)
    ends, k = ends.reshape(-1, 2), len(unknowns)
    links = sparse.csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(k, k))
    trees, degrees = connected_components(links, directed=False)[1], np.bincount(ends.ravel())
    busiest = np.argsort(-degrees, kind="stable")
    roots = busiest[np.unique(trees[busiest], return_index=True)[1]]
    edges = np.vstack([ends, np.c_[np.full(len(roots), k), roots]]).astype(np.int32)
    links = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(k + 1, k + 1))
    parents = breadth_first_order(links, k, directed=False)[1]
    child = np.where(parents[ends] == ends[:, ::-1], ends, -1).max(axis=1)
    first = np.zeros(len(ends), dtype=bool)
    first[np.unique(child, return_index=True)[1]] = True
    return np.where(first & (child >= 0), unknowns[child], -1)


def _own_unknowns(C: sparse.csr_array, free: Mask, share: float) -> Indices:
    """For each row a free unknown that is in no other row and has a large coefficient, or -1."""
    alone = free & (np.bincount(C.indices, None, C.shape[1]) == 1)
    rows, sizes, (largest, best) = entry_rows(C), np.abs(C.data), np.zeros((2, C.shape[0]))
    np.maximum.at(largest, rows, sizes)
    np.maximum.at(best, rows, sizes := sizes * alone[C.indices])
    chosen = np.flatnonzero((sizes == best[rows]) & (sizes > share * largest[rows]))
    own = np.full(C.shape[0], -1, dtype=np.intp)
    own[rows[chosen]] = C.indices[chosen]
    return own


def _blocks(C: sparse.csr_array, free: Mask, room: float) -> list[tuple[Indices, Indices]]:
    """The rows and the unknowns of each well-conditioned block, by QR with column pivoting."""
    from scipy.sparse.csgraph import connected_components

    shared, found = with_values(C, 1.0 * free[C.indices]), list[tuple[Indices, Indices]]()
    if not shared.data.any():
        return []
    labels = connected_components(shared @ shared.T, directed=False)[1]
    counts = np.bincount(labels)
    if counts.max() > _LARGEST_BLOCK or counts @ counts > room or len(counts) > _LARGEST_BLOCK:
        return []
    for rows in np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1]):
        part = C[rows]
        columns = np.unique(part.indices)
        if (room := room - len(rows) * len(columns)) < 0:
            return []
        if np.count_nonzero(free[columns]) < len(rows):
            continue
        block = part[:, columns].toarray()
        block = (block / np.abs(block).max(axis=1, keepdims=True))[:, free[columns]]
        R, order = linalg.qr(block, mode="r", pivoting=True)
        if np.abs(R.diagonal()).min() > _REGULAR * max(abs(R[0, 0]), 1.0):
            found.append((rows, columns[free[columns]][_matched(block, order[: len(rows)])]))
    return found


def _matched(block: np.ndarray, columns: Indices) -> Indices:
    """These columns, in the order that gives each row a large coefficient."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    costs = sparse.csr_array(np.abs(block[:, columns]))
    costs.data = np.round(1 - 100 * np.log(costs.data))  # whole costs keep rounding out
    return columns[min_weight_full_bipartite_matching(costs)[1]]
