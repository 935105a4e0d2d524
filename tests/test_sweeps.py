import os
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numba
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import hark_pin as pin
from hark_pin.calibrations import make_cst, make_harmenberg_notebook

GRID = {"CRRA": [1.0, 2.0], "PermShkStd": [0.03, 0.04, 0.05]}


def test_each_row_is_that_points_equilibrium():
    frame = pin.sweep(
        make_cst, GRID, summarise=lambda x: {"gini": x.steady_state.calc_gini()}, n_jobs=1
    )
    found = make_cst(CRRA=2.0, PermShkStd=0.03).solve()
    assert frame.loc[3, ["CRRA", "PermShkStd", "K", "gini"]].tolist() == pytest.approx(
        [2.0, 0.03, found.K, found.steady_state.calc_gini()]
    )
    assert len(frame) == 6
    assert frame[["error", "warnings"]].isna().all(axis=None)


def test_a_point_that_fails_or_ends_its_process_loses_no_other():
    def make(CRRA):
        if CRRA == 13.0:
            os._exit(1)
        return make_harmenberg_notebook(CRRA=CRRA, aGridMax=100.0 if CRRA == 1.5 else None)

    with pytest.warns(pin.HarkPinWarning, match="3 of 5 points"):
        frame = pin.sweep(make, [{"CRRA": x} for x in (1.0, -1.0, 1.5, 2.0, 13.0)], n_jobs=2)
    assert frame["K"].notna().tolist() == [True, False, True, True, False]
    assert "CRRA must be" in frame["error"][1]
    assert "aGridMax" in frame["warnings"][2]
    assert "worker process ended" in frame["error"][4]
    assert frame["K"][0] == make_harmenberg_notebook().solve().K


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(tmp_path):
    def make(**point):
        (tmp_path / str(os.getpid())).touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.05)
        return make_harmenberg_notebook(**point)

    def count_threads(_):
        return {
            "threads": max(numba.get_num_threads(), *(x["num_threads"] for x in threadpool_info()))
        }

    def end_a_busy_worker():
        deadline = time.monotonic() + 120
        while not (busy := list(tmp_path.iterdir())) and time.monotonic() < deadline:
            time.sleep(0.05)
        for file in busy[:1]:
            os.kill(int(file.name), 9)
        (tmp_path / "go").touch()
        return busy

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster), ThreadPoolExecutor(1) as pool:
        ended = pool.submit(end_a_busy_worker)
        with joblib.parallel_config(backend="dask"):
            clustered = pin.sweep(make, GRID, summarise=count_threads)
    assert ended.result()
    assert not (tmp_path / str(os.getpid())).exists()
    threads = numba.get_num_threads()
    pd.testing.assert_frame_equal(
        clustered, pin.sweep(make, GRID, summarise=count_threads, n_jobs=1), check_exact=True
    )
    assert (clustered["threads"] == 1).all()
    assert numba.get_num_threads() == threads


@pytest.mark.parametrize("grid", [{}, [], [1, 2], {"CRRA": []}, 5])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(pin.InvalidInputError, match="grid_of_parameters"):
        pin.sweep(make_cst, grid)
