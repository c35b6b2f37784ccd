"""The change of unknowns, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.core.substitution import Substitution, Tangled

#: Row 0 holds the unknown of row 2, which holds that of row 3. Row 1 is left alone.
C = np.array([[1.0, 2, 0, -3, 0], [1, 1, 1, 1, 1], [0, 0, 5, 4, 1], [7, 0, 0, 0, -2]])
CHOSEN = np.array([1, -1, 3, 4])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("fixed", [False, True, np.array([False, False, True, False])])
def test_a_chain_of_rows(fixed, form):
    change, values = Substitution(form(C), CHOSEN, fixed, 3), np.array([1.0, np.inf, 2, 3])
    T, known = np.eye(5), np.zeros(5)
    T[[1, 3, 4]] = C[[0, 2, 3]] / [[2], [4], [-2]]
    known[[1, 3, 4]] = np.where(fixed, values, 0)[[0, 2, 3]] / [2, 4, -2]
    kept = np.flatnonzero(known == 0)
    np.testing.assert_array_equal(change.kept, kept)
    np.testing.assert_allclose(change.T.toarray(), T[kept])
    np.testing.assert_allclose(change.S.toarray(), np.linalg.inv(T)[:, kept], atol=1e-14)
    np.testing.assert_allclose(change.offset(values)[0], np.linalg.solve(T, known), atol=1e-14)
    y = np.array([2.0, -1, 3])
    np.testing.assert_allclose(change.multipliers(-y @ C[[0, 2, 3]]), y)


@pytest.mark.parametrize(("chosen", "longest"), [(CHOSEN, 2), (np.array([1, 0, -1, -1]), 9)])
def test_a_long_chain_and_a_circle_are_refused(chosen, longest):
    with pytest.raises(Tangled):
        Substitution(C, chosen, longest_chain=longest)
