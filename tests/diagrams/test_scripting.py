import numpy as np
import pytest
from pytest import approx
from references import loop

import crossloop as cl
from crossloop import Step, s


def finals(d, until=60):
    return {name: float(value) for name, value in cl.simulate(d, until=until).at(until).items()}


def test_signals_read_like_the_mathematics():
    d = cl.Diagram(parameters={"k": 3, "lag": 2})
    d["r"] = 3 * Step() - Step(5)
    r = d["r"]
    written = [
        ("k" * r, 6),
        ("k exp(-s) / (lag s + 1)" * r, 6),
        (r / "k + 1", 0.5),
        (np.float64(2) * r - 1, 3),
        (1 / (r + 2), 0.25),
        (r * r / (1 + r), 4 / 3),
        (r * Step(size=5), 10),
        ((2 / (s + 1))(r), 4),
        (2 / (s + 1) * Step(), 2),
        (cl.PID(kp=2) * -r, -4),
        (sum([r, r, -r]), 2),
        (5 - Step(), 4),
    ]
    d[[f"y{k}" for k in range(len(written))]] = [signal for signal, _ in written]
    found = finals(d)
    assert [found[f"y{k}"] for k in range(len(written))] == approx([value for _, value in written], rel=1e-5)


def test_a_name_that_was_given_automatically_is_still_free():
    d = cl.Diagram()
    d["early"] = 10 * d["y_1"]
    d["y"] = 2 * (Step() + 2) + d["y_1"]
    d["y_1"] = 100
    d["y_2"] = 1000
    found = finals(d)
    assert [found[name] for name in ("early", "y", "y_1", "y_2")] == approx([1000, 106, 100, 1000])


def test_a_matrix_element_is_changed_only_on_purpose():
    d = cl.Diagram()
    d["u"] = Step()
    d["y"] = cl.Plant([[2]]) @ d["u"]
    with pytest.raises(cl.CrossloopError, match="'g11': a matrix element"):
        d["g11"] = Step(size=7)
    d["g11"] = 3 / (s + 1)
    d["z"] = cl.Plant([[5]]) @ d["u"]
    assert [finals(d)["y"], finals(d)["z"]] == approx([3, 5])


def test_defining_again_leaves_nothing_behind():
    d, seen = cl.Diagram(), []
    for _ in range(3):
        d["y1", "y2"] = cl.Plant([[1, 2], [3, 4]]) @ (Step(), 2 * (Step() - d["y1"]))
        seen.append(dict(d.nodes))
    assert seen[0] == seen[1] == seen[2]


def test_a_part_that_is_still_read_survives_a_new_definition():
    d = cl.Diagram()
    shared = 2 * Step()
    d["a"], d["b"] = shared + 1, shared + 2
    d["a"] = shared + 5
    d["a"] = 0
    assert finals(d)["b"] == approx(4)


def test_a_long_chain_needs_no_recursion():
    d, signal = cl.Diagram(record=["y"]), Step()
    for _ in range(1500):
        signal = cl.Gain(1.001)(signal)
    d["y"] = signal
    assert finals(d)["y"] == approx(1.001**1500)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("y", lambda d: d["y"] + 1, "would read itself"),
        ("u", lambda d: 2 * d["u"], "would read itself"),
        ("z", lambda d: 1 / (s + 1), "missing input"),
        ("y", lambda d: 2 * cl.Gain(1)(), "missing input"),
        ("z", lambda d: Step, "not a signal"),
        ("a.b", lambda d: 1, "cannot name a block"),
        (("a", "b"), lambda d: cl.Matrix([[1], [2]])(d["u"]), "several outputs one name"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(name, value, message):
    d = loop(cl.PID(kp=1), "1/(s+1)", 5)
    before = d.copy()
    with pytest.raises(cl.CrossloopError, match=message):
        d[name] = value(d)
    assert d == before


def test_options_take_signals_and_refuse_misspellings():
    d = loop(cl.PID(kp=1), "1/(s+1)", 5)
    d.score, d.loops = [d["e"]], cl.Loops("u", [d["y"]])
    assert (d.score, d.loops) == (["e"], cl.Loops(("u",), ("y",)))
    with pytest.raises(cl.CrossloopError, match="did you mean 'until'"):
        d.untill = 3


def test_results_with_several_scenarios():
    d = cl.Diagram(until=2, parameters={"k": 0}, scenarios={"low": {"k": 1}, "high": {"k": 3}}, score=["y"])
    d["y"] = Step(size="k")
    result = cl.simulate(d)
    assert list(result) == ["y"] and "('low', 'high')" in repr(result)
    assert [result.metrics["y"].iae, result["y"][-1], result.scenarios["high"]["y"][-1]] == approx([8, 1, 3])
    with pytest.raises(cl.CrossloopError, match=r"result.scenarios\['high'\]"):
        result["high"]
    with pytest.raises(KeyError, match="not scored"):
        result.metrics["e"]


def wrapped(block, depth=1):
    for _ in range(depth):
        inner = cl.Diagram(inputs=["x"], outputs=["z"])
        inner["z"] = block(inner["x"])
        block = cl.Subsystem(inner)
    return block


def test_a_chain_of_gain_subsystems_acts_at_once():
    d = cl.Diagram(until=1)
    d["y"] = wrapped(cl.Gain(2))(wrapped(cl.Gain(3), 4)(wrapped(cl.Gain(-5))(Step())))
    assert cl.simulate(d)["y"][0] == approx(-30, rel=1e-14)


def test_feedthrough_is_judged_by_port():
    """The subsystem passes x straight to one output, but the loop closes through its integrator."""
    inner = cl.Diagram(inputs=["x"], outputs=["direct", "slow"])
    inner["direct", "slow"] = 50 * inner["x"], cl.Integrator()(inner["x"])
    d = cl.Diagram(until=5)
    d["sub"] = cl.Subsystem(inner)(cl.Saturation([-9, 9])(Step() - d["sub.slow"]))
    result = cl.simulate(d)
    assert result["sub.direct"] == approx(50 * np.exp(-result.t), abs=5e-4)
    assert set(d.graph.successors("sub")) == {"sub_2"}


def test_parameters_reach_subsystems_in_any_order():
    inner = cl.Diagram(inputs=["x"], outputs=["z"], parameters={"c": "a b", "a": 1})
    inner["z"] = "c" * inner["x"]
    d = cl.Diagram(parameters={"b": "2 k", "k": 3})
    d["plain"], d["set"] = cl.Subsystem(inner)(1), cl.Subsystem(inner, {"a": "k + 1"})(1)
    assert [finals(d)["plain"], finals(d)["set"]] == approx([6, 24])
