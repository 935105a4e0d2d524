"""
Run a sweep on a Dask cluster
=============================

A :doc:`sweep <sweep>` runs on a Dask cluster with no change to its call: connect a
client, and select joblib's Dask backend. First install hark_pin with Dask, on your
machine and on every worker. In a clone, that is ``pip install ".[cluster]"``.

This script starts a small cluster on your own machine, so that you can try it. For a
real one, replace the ``LocalCluster`` by the scheduler's address, as in
``Client("tcp://scheduler:8786")``. Each point uses one thread, so give each core a
worker process with one thread.

Dask's local workers import your script, so the line ``if __name__ == "__main__":`` is
needed.
"""

import joblib
from dask.distributed import Client, LocalCluster

from hark_pin import AiyagariMarket, PINIndShockConsumerType, sweep


def make_market(CRRA, risk):
    agent = PINIndShockConsumerType(cycles=0, CRRA=CRRA, PermShkStd=[risk])
    return AiyagariMarket([agent], DeprRte=0.08)


def summarise(equilibrium):
    return {"gini": equilibrium.steady_state.calc_gini()}


if __name__ == "__main__":
    grid = {"CRRA": [1.0, 2.0], "risk": [0.05, 0.1]}
    local = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with local, Client(local), joblib.parallel_config(backend="dask"):
        table = sweep(make_market, grid, summarise=summarise)
    print(table[["CRRA", "risk", "K", "R", "gini"]].round(4))

# %%
# The rows equal those of a sweep on one machine.
#
# When workers fail
# -----------------
#
# Dask runs a lost worker's points again elsewhere. A point that ends every worker that
# tries it gets a message in the column ``error``. So do all the remaining points if the
# cluster closes, or has no worker for a minute. If your workers wait in a queue, allow
# them longer: ``joblib.parallel_config(backend="dask", wait_for_workers_timeout=3600)``
# waits for an hour.
