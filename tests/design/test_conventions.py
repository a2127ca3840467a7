"""What holds for every multiloop and multi-scale design."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import crossloop as cl
from crossloop import PID, CrossloopError, CrossloopWarning, Plant, analysis, design, tf
from crossloop.design import with_loads, with_plant

WOOD_BERRY = cl.load_plant(Path(__file__).parents[2] / "examples" / "plants" / "wood_berry.toml")
METHODS = {
    "blt": design.blt,
    "simc": design.simc,
    "wang": design.wang,
    "multiscale": design.multiscale,
    **{name: partial(design.shen, structure=name) for name in ("decentralized", "sparse", "full")},
    **{name: partial(design.icd_msc, structure=name) for name in ("I-I", "O-I")},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def random_plant(seed, n, time=1.0):
    """Mostly diagonal, with zero elements, second lags and leads."""
    rng = np.random.default_rng(seed)

    def element(i, j):
        gain = rng.choice([-1, 1]) * (rng.uniform(1, 2) if i == j else rng.uniform(0.1, 0.6) * (rng.random() > 0.2))
        lag, second, lead, delay = time * rng.uniform([6, 1, 0.2, 0.5], [20, 4, 0.9, 3]).round(1)
        g = float(gain) * tf([1], [lag, 1], delay)
        return g if rng.random() < 0.5 else g * tf([lead * (rng.random() < 0.5), 1], [second, 1])

    return Plant([[element(i, j) for j in range(n)] for i in range(n)])


def tracking(d, omega):
    return analysis.frequency_response(d, d.loops.setpoints, d.loops.outputs, omega).values


@every_method
@pytest.mark.parametrize(("seed", "n", "time"), [(1, 2, 3600.0), (2, 3, 1e-3)])
def test_units_and_input_order_do_not_matter(method, seed, n, time):
    outputs, inputs, omega = np.array([1e3, 0.02, -5])[:n], np.array([-1e-4, 7, 300])[:n], np.array([0.02, 0.2, 1])
    G = random_plant(seed, n, time).G
    other = Plant([[float(outputs[i] * inputs[j]) * G[i][j] for j in np.roll(range(n), 1)] for i in range(n)])
    found = tracking(method(other), omega / time) / outputs[:, None] * outputs
    assert found == pytest.approx(tracking(method(random_plant(seed, n)), omega), abs=1e-4)


@every_method
@pytest.mark.parametrize(("seed", "n"), [(3, 2), (4, 3), (5, 4)])
def test_a_design_settles_or_says_that_it_does_not(method, seed, n):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        d = method(random_plant(seed, n))
        warned = bool(caught)
        result = cl.simulate(d, scenario="r1", until=3000, tolerance=1e-3, record=d.score)
    settled = not result.diverged and all(abs(result[e][-100:]).max() < 1e-2 for e in d.score)
    assert settled != warned
    assert warned == ("closed loop is unstable" in d.description)


@every_method
def test_a_saved_design_loads_equal(method, tmp_path):
    d = method(WOOD_BERRY, limits=[[-1, 1], None])
    cl.save(d, tmp_path / "design.toml")
    assert cl.load(tmp_path / "design.toml") == d


@every_method
def test_anti_windup(method):
    """After a set point that is out of reach, the output comes back far sooner than with a free integral."""
    d = method(replace(WOOD_BERRY, limits={"reflux": [-0.05, 0.05], "steam": [-0.05, 0.05]}))
    d["r1"] = cl.Step()() - cl.Step(time=300)()
    wound = d.copy()
    for name, node in d.nodes.items():
        if node.ports:
            wound[name] = replace(node.block, tracking_time=None)(*node.inputs)
    held, free = (cl.simulate(x, scenario="r1", until=400, tolerance=1e-3) for x in (d, wound))
    assert abs(held["u1"]).max() <= 0.05 + 1e-4
    assert abs(held["y1"][-1]) < 0.3 * abs(free["y1"][-1])


@pytest.mark.parametrize("name", ["blt", "sparse", "wang"])
def test_limits_that_are_not_reached_change_nothing(name):
    free, limited = (cl.simulate(METHODS[name](WOOD_BERRY, limits=ends)) for ends in (None, [[-50, 50]] * 2))
    assert limited.metrics["e2"].iae == pytest.approx(free.metrics["e2"].iae, rel=1e-4)


@every_method
@pytest.mark.parametrize(
    ("rows", "options", "reason"),
    [
        ([["exp(-s) / (s + 1)", "2 exp(-s) / (s + 1)"]], {}, "square"),
        ([["exp(-s) / (s + 1)", "2 / (3s + 1)"], ["2 / (s + 1)", "4 / (s + 1)"]], {}, "singular"),
        ([["exp(-s) (s + 1)", 0], [0, "1 / (s + 1)"]], {}, "g11 has more zeros"),
        ([["exp(-s) / (s + 1)", 0], [0, "exp(-s) / (s + 1)"]], {"pairing": [1, 0]}, "g12"),
        (WOOD_BERRY, {"pairing": [1, 2]}, "from 0 to 1"),
        (WOOD_BERRY, {"pairing": [0, 0]}, "an input of its own"),
    ],
)
def test_refusals(method, rows, options, reason):
    with pytest.raises(CrossloopError, match=reason):
        method(rows, **options)


@every_method
@pytest.mark.parametrize(("g", "fault"), [("exp(-s) / s", "integrating"), ("exp(-s) / (10s - 1)", "unstable")])
def test_only_simc_takes_integrating_and_unstable_plants(method, g, fault):
    rows = [[g, 0], ["0.2 exp(-s) / (4s + 1)", "exp(-s) / (3s + 1)"]]
    if method is design.simc:
        assert analysis.stability(method(rows)).stable
    else:
        with pytest.raises(CrossloopError, match=f"g11 is {fault}"):
            method(rows)


def test_loads_survive_a_change_of_plant():
    plant = Plant([["1 / (s + 1)"]], GL=[["3 / (s + 1)"]])
    d = with_loads(design.matrix_pid(plant, [PID(kp=2, ki=2)]), plant)
    d = with_plant(d, Plant([["4 / (s + 1)"]]))
    assert cl.simulate(d, scenario="l1").metrics["e1"].iae == pytest.approx(3 / 8, rel=1e-5)


def test_the_warning_points_at_the_caller():
    with pytest.warns(CrossloopWarning) as caught:
        design.matrix_pid("exp(-s)", [PID(ki=9)])
    assert caught[-1].filename == __file__


@pytest.mark.parametrize("change", [with_loads, with_plant])
def test_only_a_scheme_takes_loads_or_another_plant(change):
    tank = cl.Equations(inputs=["q"], states={"h": 1}, derivatives={"h": "q - sqrt(h)"})
    point = cl.linearize(tank, outputs={"h": 4})
    scheme = design.simc(point.plant)
    for other in point.into(scheme), cl.Diagram():
        with pytest.raises(CrossloopError, match="needs a scheme from a design method"):
            change(other, point.plant)
    with pytest.raises(CrossloopError, match="as many outputs and inputs"):
        change(scheme, WOOD_BERRY)
