from contextlib import contextmanager

import pytest


@contextmanager
def dask_cluster():
    """The address of a cluster of two threads, on the loopback interface."""
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    # With no dashboard the scheduler still takes a port, by default a fixed one.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, processes=False, scheduler_kwargs=scheduler, **loopback
    ) as cluster:
        yield cluster.scheduler_address
