"""The centre of the l1 term on the command line."""

import numpy as np

from sparsepwl.cli import main


def test_an_unknown_that_does_not_move_is_at_its_centre(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in {"Q": np.eye(2), "q": [-1.0, -5], "c": [0.3, 0.7]}.items():
        np.save(name, values)
    assert not main(["qp", "Q.npy", "q.npy", "--l1", "1", "--l1-center", "c.npy", "--out", "x.npy"])
    assert np.load("x.npy").tolist() == [0.3, 4]
