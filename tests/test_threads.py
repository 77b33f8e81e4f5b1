import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bayesdeform.native.threads import one_thread, threads_for


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("n_stations", [10, 10_000])
def test_limits_that_overlap_are_restored(n_stations):
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first = one_thread()
        first.__enter__()
        with threads_for(n_stations):
            first.__exit__(None, None, None)
            assert blas_threads() == ({1} if n_stations == 10 else before)
        assert blas_threads() == before
