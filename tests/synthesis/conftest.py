import distributed
import pytest


@pytest.fixture(scope="session")
def cluster():
    """A client of a real Dask scheduler on loopback, with two worker processes."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard": False}, **options
        ) as c,
        distributed.Client(c, set_as_default=False) as client,
    ):
        yield client
