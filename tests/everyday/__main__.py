"""Solve every family in every wording. Exit with 1 on a false answer or under 99.8% right."""

import argparse
import sys
from collections import Counter
from itertools import product

from tests.everyday.cases import outcome
from tests.everyday.families import FAMILIES
from tests.everyday.wordings import WORDINGS

VERDICTS = "right", "false", "failed", "skipped"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.everyday", description=__doc__)
    parser.add_argument("seeds", nargs="?", type=int, default=20, help="the number of seeds")
    parser.add_argument("first", nargs="?", type=int, default=0, help="the first seed")
    parser.add_argument("--family", action="append", choices=FAMILIES)
    parser.add_argument("--wording", action="append", choices=WORDINGS)
    args = parser.parse_args()
    families, wordings = args.family or list(FAMILIES), args.wording or list(WORDINGS)
    seeds, counts = range(args.first, args.first + args.seeds), Counter()
    for family, seed, wording in product(families, seeds, wordings):
        try:
            judged, status, remark = outcome(family, wording, seed)
        except Exception as error:
            judged, status, remark = "failed", "raised", repr(error)
        counts.update((name, judged) for name in (family, wording, "all"))
        if judged in ("false", "failed"):
            print(family, wording, seed, status, judged, remark, flush=True)
    for names in families, wordings, ["all"]:
        print(f"\n{'':36}" + "".join(f"{v:>9}" for v in VERDICTS))
        for name in names:
            print(f"{name:36}" + "".join(f"{counts[name, v]:9}" for v in VERDICTS))
    right, false, failed = (counts["all", v] for v in VERDICTS[:3])
    share = right / max(right + false + failed, 1)
    print(f"\n{share:.2%} right")
    return int(false > 0 or share < 0.998)


if __name__ == "__main__":
    sys.exit(main())
