"""QPs on every positive definite matrix of two folders, against the peers."""

from ..cases import qps
from ..plots import speedups
from ..race import fastest, geometric_mean, race, ratio
from ..report import OWN_COLUMNS, PEER_COLUMNS, Report, Target, own_cells, peer_cells, table
from ..solvers import PEERS


def cases(session):
    matrices = session.spd_matrices() | session.spd_matrices(beside="large-matrices")
    return [case for name, Q in matrices.items() for case in qps(name, Q)]


def run(session):
    rows, runs, leads, peers = [], [], {}, list(PEERS)
    for case in cases(session):
        own = session.auto(case)
        peer = fastest(race(session, case, peers, min(max(2.0, 20 * own.seconds), 10.0)))
        if peer and peer.solved:  # it is likely to win again, and so to cap the others soon
            peers.sort(key=lambda solver: solver != peer.solver)
        runs.append(own)
        leads[case.name] = ratio(peer, own)
        rows.append([case.name, case.n, *own_cells(own), *peer_cells(peer, own), leads[case.name]])
    if not runs:
        return None
    mean, least = geometric_mean(leads.values()), min(leads.values(), key=lambda r: r.value)
    return Report(
        [
            Target.all_solved("QPs", runs),
            Target.at_least("Speed-up over the fastest peer, geometric mean", mean, 1.5),
            Target.at_least("The least such speed-up", least, 0.4),
        ],
        [
            f"The geometric mean of the speed-ups is {mean}.",
            table(["Problem", "n", *OWN_COLUMNS, *PEER_COLUMNS, "Speed-up"], rows),
        ],
        {"collection-matrices": speedups(leads)},
    )
