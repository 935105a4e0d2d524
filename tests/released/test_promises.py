"""Programs written against a release keep working, and data stored with one still opens."""

import gzip
import json
import pickle
import pickletools

import numpy as np
import pytest
from record import HERE, consume, describe_interface, list_labels, make_agents

import hark_pin as pin

pytestmark = pytest.mark.filterwarnings("ignore:The option for reading shocks")

RELEASED = json.loads((HERE / "interface.json").read_text())
STORED = {
    version: pickle.loads(gzip.decompress((HERE / f"agents_format_{version}.pkl.gz").read_bytes()))
    for version in (1, 2, 3)
}
SOLVED = [(version, name) for version in STORED for name in STORED[version] if name != "unsolved"]
AGGREGATE = [(version, name) for version, name in SOLVED if name.startswith("aggregate")]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def list_breaks(old, new):
    """How a call that suited the old signature could fail or change under the new."""
    was, now = ([x[0] for x in signature if x[1] in POSITIONAL] for signature in (old, new))
    breaks = [] if now[: len(was)] == was else [f"positions {was} became {now}"]
    defaults, kinds = {x[0]: x[2] for x in new}, {x[1] for x in new}
    for name, kind, default in old:
        if kind.startswith("VAR_"):
            breaks += [f"{name} is gone"] * (kind not in kinds)
        elif name not in defaults or default not in (None, defaults[name]):
            breaks.append(f"{name} is gone or has another default")
    known = {x[0] for x in old}
    required = [x[0] for x in new if x[2] is None and not x[1].startswith("VAR_")]
    return breaks + [f"{name} is new and required" for name in required if name not in known]


def test_every_released_name_and_signature_still_holds():
    current = describe_interface()
    assert not set(RELEASED) - set(current)
    breaks = {name: list_breaks(old, current[name]) for name, old in RELEASED.items() if old}
    assert not {name: found for name, found in breaks.items() if found}


def test_every_public_name_is_recorded_as_released():
    assert not set(describe_interface()) - set(RELEASED), "run record.py interface"


def test_the_guard_sees_removed_reordered_and_changed_parameters():
    first, second = (["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"])
    assert not list_breaks([first], [first, second])
    for new in ([second, first], [first], [first, ["b", POSITIONAL[1], "2"]]):
        assert list_breaks([first, second], new)


def test_results_keep_their_labels():
    current = list_labels(max(STORED))
    for version in STORED:
        for name, axes in json.loads((HERE / f"labels_format_{version}.json").read_text()).items():
            for old, new in zip(axes, current[name]):
                assert [label for label in new if label in old] == old


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # HARK's labour solver gives them.
@pytest.mark.parametrize(("version", "name"), [x for x in SOLVED if x not in AGGREGATE])
def test_a_solved_agent_of_a_release_loads_with_its_solution_and_works(version, name):
    pickled, (consumption, assets) = STORED[version][name]
    agent = pickle.loads(pickled)
    assert np.array_equal(consume(agent), consumption)
    assert pytest.approx(assets, rel=2e-3) == agent.calc_steady_state(use_solution=True).A
    agent.aGridTolerance = 1e-2  # HARK's solver erred by more on these coarse grids.
    assert pytest.approx(assets, rel=0.3) == (model := agent.calc_steady_state().A)
    agent.T_sim = 4
    agent.initialize_sim()
    agent.simulate()
    assert np.isfinite(agent.history["aNrm"]).all()
    assert np.array_equal(consume(pickle.loads(pickle.dumps(agent))), consumption)
    if name.startswith("continuous"):
        agent.DiscRte += 0.01
    else:
        agent.DiscFac -= 0.01
        agent.aXtraGrid = np.nextafter(agent.aXtraGrid, 0.0) if version == 1 else agent.aXtraGrid
    with pytest.raises(pin.NotSolvedError):
        agent.calc_steady_state(use_solution=True)
    agent.update()  # Another machine's rounding of aXtraGrid, as above, must not warn here.
    agent.solve(compiled=True)
    assert model > agent.calc_steady_state().A


@pytest.mark.parametrize(("version", "name"), AGGREGATE)
def test_an_agent_with_aggregate_shocks_loads_with_its_solution_and_solves_again(version, name):
    pickled, (consumption, _) = STORED[version][name]
    agent = pickle.loads(pickled)
    assert np.array_equal(consume(agent), consumption)
    agent.solve()
    assert consume(agent) == pytest.approx(consumption)


@pytest.mark.parametrize("version", STORED)
def test_the_rest_of_what_a_release_stored_works(version):
    unsolved, valued, gridded = (
        pickle.loads(STORED[version][name][0]) for name in ("unsolved", "compiled", "with matrices")
    )
    assert pin.AiyagariMarket([unsolved]).solve().K > 0.0
    fresh = make_agents()
    assert valued.solution[0].vFunc(2.0) == pytest.approx(
        fresh["compiled"].solution[0].vFunc(2.0), rel=1e-4
    )
    stored = np.array(gridded.tran_matrix)
    gridded.calc_transition_matrix()
    assert np.array(gridded.tran_matrix) == pytest.approx(stored)


def test_a_pickle_names_only_the_classes_that_it_needs():
    needed = {"agents.types", "agents.income", "models.standard.joint"}
    needed.add("models.standard.value")
    for agent in make_agents().values():
        texts = [x for _, x, _ in pickletools.genops(pickle.dumps(agent)) if isinstance(x, str)]
        assert {x.removeprefix("hark_pin.") for x in texts if x.startswith("hark_pin")} <= needed
