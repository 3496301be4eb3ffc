import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from coneopf.compiler.stamping import Pattern, add_entries, find_pattern


@given(st.integers(2, 7), st.integers(1, 7), st.integers(0, 40), st.integers(0, 2**32))
def test_stamping_equals_coo_summation(m, n, count, seed):
    rng = np.random.default_rng(seed)
    # Four terms: rows, rows shifted by one, the linear cost and the quadratic cost.
    shifts, ends = np.array([0, 1, m, m + 1]), count * np.arange(1, 5)
    rows = np.concatenate([rng.integers(-1, top, count) for top in (m, m - 1, 1, 1)])
    columns = np.concatenate([rng.integers(-1, top, count) for top in (n + 1, n + 1, n + 1, n)])
    entries = rng.normal(size=4 * count)
    kept = (rows >= 0) & (columns >= 0)
    places = ((rows + shifts.repeat(count))[kept], columns[kept])
    expected = sparse.coo_array((entries[kept], places), shape=(m + 2, n + 1)).toarray()

    rows, columns, work = np.array([rows, columns, rows], dtype=np.int32)
    pattern = Pattern(*find_pattern(rows, columns, ends, shifts, m, n, work))
    sizes = [len(pattern.indices), m, n, len(pattern.p_indices), 1]
    flat = np.zeros(sum(sizes))
    add_entries(flat, pattern.slots, entries)
    a, b, c, p, offset = np.split(flat, np.cumsum(sizes)[:-1])
    A = sparse.csc_array((a, pattern.indices, pattern.indptr), shape=(m, n))
    P = sparse.csc_array((p, pattern.p_indices, pattern.p_indptr), shape=(n, n))

    assert A.has_canonical_format
    assert A.nnz == np.count_nonzero(expected[:m, :n])
    assert_allclose(np.block([[A.toarray(), b[:, None]], [c, offset]]), expected[:-1], atol=1e-12)
    assert_allclose(P.toarray(), np.diag(expected[-1, :n]), atol=1e-12)
