"""The recorded figures of speed reach the manual and the README as they were measured."""

import re

import pytest
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.core import Market

import hark_pin as pin
from benchmarks import methods, record, report
from benchmarks.catalogue import SPEED
from benchmarks.harness import Race, Row, show_number


def test_saving_one_benchmark_keeps_the_others(tmp_path):
    file = tmp_path / "results.json"
    first, second = record.Record("First"), record.Record("Second", compile_time=3.0)
    first.add(Race("A case", "HARK", 2.0, 0.5, ("1%", "2%")))
    second.add(Row("A figure", 7.0, "MiB", "", target=5.0))
    record.save("first", first, file)
    record.save("second", record.Record("Replaced"), file)
    record.save("second", second, file)
    loaded = record.load(file)
    assert loaded["first"] == first and loaded["second"].rows[0].value == 7.0
    assert report.tabulate_races([first])[1] == ["A case", "500 ms", "2.0 s", "4.0", "1%", "2%"]
    assert "target" not in file.read_text()


@pytest.mark.parametrize(
    ("value", "shown"),
    [(1048.4, "1,000"), (9.96, "10"), (1.349, "1.3"), (0.996, "1.0"), (1.84e-5, "0.000018")],
)
def test_figures_are_rounded_to_what_is_measured(value, shown):
    assert show_number(value) == shown


def test_a_share_of_accurate_households_is_not_rounded_up_to_all():
    assert "99.8 %" in str(Row("Within 0.01%", 99.81, "%", ""))


def test_every_benchmark_is_recorded_and_on_the_speed_page():
    page = (report.README.parent / "docs/reference/speed.rst").read_text("utf-8")
    shown = {"races": set(), "figures": set()}
    for kind, names in re.findall(r"speed-(races|figures):: (.*)", page):
        shown[kind].update(names.split())
    records = record.load()
    assert set(records) == set(SPEED)
    assert shown["races"] == {name for name, x in records.items() if x.races}
    assert shown["figures"] == {name for name, x in records.items() if x.rows}


def test_the_readme_has_the_recorded_figures():
    text, records = report.README.read_text("utf-8"), record.load()
    assert report.update_readme(text, records) == text
    records["hanc"].races[:] = [Race("A case", "HARK", 1.0, 2.0)]
    assert "| 2.0 s | HARK | 0.50 (slower)" in report.update_readme(text, records)


def test_every_public_method_that_computes_is_timed():
    timed = {x.partition(",")[0] for x in (*methods.OF_AGENTS, *methods.OF_STEADY_STATES)}
    timed |= {x.partition(",")[0] for x in methods.OF_MARKETS} | {"calc_steady_state"}
    kinds = pin.SteadyState, pin.NeutralMeasureMixin, pin.PINPopulation, pin.AiyagariMarket
    own = {x for kind in kinds for x in dir(kind) if x.startswith("calc_")}
    of_hark = {*dir(IndShockConsumerType), *dir(Market)}
    assert own - of_hark <= timed


def test_a_miss_is_marked_in_what_is_printed():
    assert "MISSED" in str(Race("A case", "HARK", 1.0, 1.0, target=2.0))
    assert "MISSED" not in str(Race("A case", "HARK", 3.0, 1.0, target=2.0))
