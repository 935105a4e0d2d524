import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import joblib
import numba
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from HARK.ConsumptionSaving.ConsIndShockModel import PerfForesightConsumerType
from threadpoolctl import threadpool_info

import hark_pin as pin
from hark_pin.calibrations import make_cst, make_harmenberg_notebook

GRID = {"CRRA": [1.0, 2.0], "PermShkStd": [0.03, 0.04, 0.05]}
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def make_doubler():
    """Makes a stand-in for a market. Being local, it reaches workers without this module."""

    def make(x, action=None, **_):
        if action == "exit":
            sys.exit(3)
        if action == "die":
            os._exit(1)
        if action == "interrupt":
            time.sleep(2.0)  # The other worker may be slow to start.
            raise KeyboardInterrupt
        frame = pd.DataFrame({"value": {"K": 2.0 * x, "x": x}})
        return SimpleNamespace(solve=lambda: SimpleNamespace(to_frame=lambda: frame, x=x))

    return make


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


def make_agent(DiscFac):
    return pin.PINIndShockConsumerType(cycles=0, DiscFac=DiscFac)


@pytest.mark.parametrize("make", [make_agent, lambda **x: pin.PINPopulation([make_agent(**x)])])
def test_a_row_of_households_is_their_steady_state(make):
    frame = pin.sweep(
        make, {"DiscFac": [0.9, 0.94]}, summarise=lambda x: {"mpc": x.calc_mpc()}, n_jobs=1
    )
    households = make(DiscFac=0.94)
    households.solve()
    steady = households.calc_steady_state()
    assert frame.loc[1, ["A", "mpc"]].tolist() == pytest.approx([steady.A, steady.calc_mpc()])
    assert frame["A"][0] < frame["A"][1]


@pytest.mark.parametrize(
    "make", [lambda: None, lambda: [make_agent(0.9)], PerfForesightConsumerType]
)
def test_a_function_that_returns_no_model_of_ours_is_told_so(make):
    with pytest.warns(pin.HarkPinWarning, match="1 of 1 points"):
        frame = pin.sweep(make, [{}], n_jobs=1)
    assert "must return one of hark_pin's markets" in frame["error"][0]


@pytest.mark.slow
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


@pytest.mark.slow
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

    with (
        LocalCluster(n_workers=2, **LOCAL) as cluster,
        Client(cluster),
        ThreadPoolExecutor(1) as pool,
    ):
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


def test_labels_of_points_and_columns_with_one_name_are_all_kept():
    index = pd.MultiIndex.from_tuples([("b", 1), ("a", 1)], names=["kind", "run"])
    points = pd.DataFrame({"x": [1.0, 2.0], "error": [0.1, 0.2]}, index=index)
    table = pin.sweep(
        make_doubler(), points, n_jobs=1, summarise=lambda r: {"x": -r.x, "K": 7, "warnings": 0}
    )
    assert table.index.equals(index)
    assert table.drop(columns=["error", "warnings"]).to_dict("list") == {
        "x": [1.0, 2.0],
        "error_parameter": [0.1, 0.2],
        "K_result": [2.0, 4.0],
        "x_summary": [-1.0, -2.0],
        "K": [7, 7],
        "warnings_summary": [0, 0],
    }


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exit_costs_one_row_and_an_interrupt_keeps_those_so_far(jobs):
    points = [{"x": n, "action": x} for n, x in enumerate([None, "exit", None, "interrupt"])]
    with pytest.raises(KeyboardInterrupt, match="table") as stop:
        pin.sweep(make_doubler(), points, n_jobs=jobs)
    table = stop.value.table
    assert table["K"].dropna().tolist() == [0.0, 4.0]
    assert table["error"][1] == "SystemExit: 3"
    assert "stopped before" in table["error"][3]


def test_a_warning_that_is_raised_keeps_the_rows():
    with pytest.raises(pin.HarkPinWarning) as stop:
        pin.sweep(make_doubler(), {"x": [1], "action": [None, "exit"]}, n_jobs=1)
    assert stop.value.table["K"][0] == 2.0


@pytest.mark.slow
def test_what_cannot_travel_costs_only_itself_and_the_advice_works(monkeypatch):
    @dataclass
    class Prices:
        R: float

    def summarise(result):
        return {"prices": Prices(result.x), "lock": threading.Lock() if result.x == 2 else None}

    points = [{"x": 1}, {"x": 2}, {"x": 3, "unused": threading.Lock()}]
    monkeypatch.setattr("sys.stderr", None)
    with pytest.warns(pin.HarkPinWarning, match="2 of 3"):
        table = pin.sweep(make_doubler(), points, summarise=summarise, n_jobs=2)
    assert table["prices"][:2].tolist() == [Prices(1), Prices(2)]
    assert table["error"][1:].str.contains("cannot pass.*n_jobs=1").all()
    assert pin.sweep(make_doubler(), points, summarise=summarise, n_jobs=1)["error"].isna().all()


def test_a_bar_needs_no_stream(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    monkeypatch.setattr("hark_pin._progress._DELAY", 0.0)
    assert pin.sweep(make_doubler(), {"x": [1, 2]}, n_jobs=1)["K"].tolist() == [2.0, 4.0]


@pytest.mark.slow
def test_the_standard_librarys_pool_does_not_hang_on_a_dead_worker():
    with joblib.parallel_config(backend="multiprocessing"), pytest.warns(pin.HarkPinWarning):
        table = pin.sweep(make_doubler(), {"x": [1], "action": [None, "die", None]}, n_jobs=2)
    assert table["error"].notna().tolist() == [False, True, False]


@pytest.mark.slow
def test_a_cluster_does_not_hang_on_a_deadly_point_or_with_no_workers(monkeypatch):
    grid, strict = {"x": [1], "action": [None, "die", None]}, {"allowed_failures": 0}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=strict, silence_logs=50, **LOCAL) as cluster,
        Client(cluster),
        pytest.warns(pin.HarkPinWarning, match="1 of 3"),
        joblib.parallel_config(backend="dask"),
    ):
        assert pin.sweep(make_doubler(), grid)["error"].notna().tolist() == [False, True, False]
    monkeypatch.setattr("hark_pin.sweeps.workers._PATIENCE", 0.0)
    with (
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        Client(cluster),
        pytest.warns(pin.HarkPinWarning, match="3 of 3"),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.5),
    ):
        assert pin.sweep(make_doubler(), grid)["error"].str.contains("no worker").all()
