"""From runs to verdicts, and from verdicts to the page."""

import json

from bench.blocks import BLOCKS
from bench.page import Comparison, Pair, record, render
from bench.race import Ratio, contenders, fastest, geometric_mean, ratio
from bench.report import Report, Target, rows_of, splice, table
from bench.session import ROOT, Run
from bench.solvers import AUTO, BQP, OSQP, PIQP, TRON

OWN = Run(AUTO, "solved", 2.0)


def test_an_inaccurate_peer_is_not_the_fastest():
    runs = [Run(OSQP, "inaccurate", 0.1), Run(PIQP, "solved", 8.0), Run(TRON, "capped", 9.0)]
    assert ratio(fastest(runs), OWN) == Ratio(4.0)


def test_capped_peers_give_a_lower_bound():
    bound = ratio(fastest([Run(PIQP, "capped", 32.0), Run(TRON, "capped", 40.0)]), OWN)
    mean = geometric_mean([bound, Ratio(4.0)])
    assert str(mean) == "≥ 8.00"
    assert [Target.at_least("", mean, goal).verdict for goal in (5, 15)] == ["met", "not shown"]


def test_a_failure_of_ours_misses_the_target():
    failed = ratio(Run(PIQP, "solved", 50.0), Run(AUTO, "stalled", 1.0))
    assert Target.at_least("", geometric_mean([failed, Ratio(1e6)]), 5).verdict == "**missed**"


def test_screening_keeps_a_peer_that_was_capped_too_early_to_tell():
    runs = [Run(OSQP, "capped", 2.0), Run(BQP, "solved", 5.0), Run(PIQP, "solved", 1.0)]
    assert contenders(runs, 3) == [PIQP, OSQP]


def test_a_suite_replaces_only_its_block():
    page = splice(splice("Prose.\n", "a", "old") + "\nMore prose.\n", "b", "other")
    assert splice(page, "a", r"new \1") == page.replace("old", r"new \1")


def test_the_page_shows_what_the_data_file_holds():
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    data = json.loads((ROOT / "docs" / "benchmarks.json").read_text(encoding="utf-8"))
    for name, block in BLOCKS.items():
        assert page.count(f"<!-- begin {name} -->") == 1
        assert all(part in page for part in block.report(name, data).parts)


def test_a_block_shows_the_worst_instances(tmp_path):
    page, header = tmp_path / "page.md", ["Family", "sparsepwl", "A", "B"]
    rows = [["f", "1 s", "9 s", "8 s"], ["f", "500 ms", "2 s", "> 1 s"], ["g", "> 9 s", "1 s", "-"]]
    record(page, "old", Report(parts=[table(header, rows)]), "1")
    data = record(page, "new", Report(parts=[table(header, [["h", "2 s", "-", "> 4 s"]])]), "2")
    block = Comparison("peer", *(Pair(s, "{Family}", ("A", "B")) for s in ("old", "new", "never")))
    shown = rows_of(block.report("all", data).parts[0])
    leads = [(row["Problem"], row["Speed-up"]) for row in shown]
    assert leads == [("g", "0.00"), ("h", "≥ 2.00"), ("f", "4.00")]
    costs = Comparison("peer", *block.pairs, cost=True).report("all", data)
    assert [row["Time ratio"] for row in rows_of(costs.parts[0])][1:] == ["≤ 0.500", "0.250"]
    assert [data[suite][0]["version"] for suite in ("old", "new")] == ["1", "2"]
    render(page, {"all": block}, data)
    assert "`never` has not been run" in page.read_text(encoding="utf-8")
    assert (tmp_path / "benchmarks-all.png").exists()
