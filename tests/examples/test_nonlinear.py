"""examples/nonlinear.py, against closed forms and scipy's integrator."""

import runpy

import numpy as np
import pytest
from pytest import approx
from references import EXAMPLES, error, method_of_steps
from scipy.integrate import solve_ivp

import crossloop as cl
from crossloop.diagrams.flatten import flatten

SCRIPT = runpy.run_path(str(EXAMPLES / "nonlinear.py"))
AREAS, HOLES = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
SPLIT = np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) * [3.33, 3.35]
LEVELS = (np.array([[1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]) @ SPLIT @ [3, 3] / HOLES) ** 2 / 1962
REST = np.r_[LEVELS, LEVELS[:2] / 2]


def saved(name):
    return cl.load(EXAMPLES / "nonlinear" / f"{name}.toml")


def tanks(x, change):
    q = HOLES * np.sqrt(1962 * x[:4])
    return np.r_[(SPLIT @ (3 + change) - q + [q[2], q[3], 0, 0]) / AREAS, (x[:2] / 2 - x[4:6]) / 4]


def levels(rate, start, times):
    return solve_ivp(rate, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y[4:6] - REST[4:, None]


def test_the_saved_diagrams_are_the_scripts():
    diagrams = SCRIPT["diagrams"]()
    assert sorted(diagrams) == sorted(path.stem for path in (EXAMPLES / "nonlinear").glob("*.toml"))
    for name, diagram in diagrams.items():
        assert list(diagram.nodes) == list(saved(name).nodes), "run python examples/rebuild.py"
        for signal, metrics in cl.simulate(diagram).metrics.items():
            assert metrics == approx(cl.simulate(saved(name)).metrics[signal], rel=1e-4)


def test_the_trim_and_the_linear_plant_are_johanssons():
    point = cl.linearize(SCRIPT["TANKS"], inputs={"v1": 3, "v2": 3}, parameters=SCRIPT["PARAMETERS"])
    assert list(point.states.values()) == approx(REST, rel=1e-12)
    lags, s = AREAS / HOLES * np.sqrt(2 * LEVELS / 981), 0.03j
    for i, j in np.ndindex(2, 2):
        flow = SPLIT[i, j] + SPLIT[i + 2, j] / (lags[i + 2] * s + 1)
        assert point.plant(s)[i, j] == approx(
            0.5 * lags[i] / AREAS[i] * flow / (lags[i] * s + 1) / (4 * s + 1), rel=1e-11
        )
    other = SCRIPT["PARAMETERS"] | {"gamma1": 0.43, "gamma2": 0.34, "k1": 3.14, "k2": 3.29}
    point = cl.linearize(SCRIPT["TANKS"], outputs={"level1": 12.4419 / 2, "level2": 13.1668 / 2}, parameters=other)
    assert [*point.inputs.values(), point.states["h3"], point.states["h4"]] == approx(
        [3.15, 3.15, 4.7303, 4.9863], 1e-4
    )


@pytest.mark.parametrize("name", ["tank_decentralized", "tank_inverted"])
def test_the_closed_loop_against_solve_ivp(name):
    d = saved(name)
    pids = [leaf.settings for leaf in flatten(d).leaves.values() if isinstance(leaf.block, cl.PID)]
    kp, ki, back = np.array([(p.kp, p.ki, p.tracking_time) for p in pids]).T
    cross = np.array([SPLIT[2, 1] / SPLIT[0, 0], SPLIT[3, 0] / SPLIT[1, 1]]) * (name == "tank_inverted")
    lags = (AREAS / HOLES * np.sqrt(2 * LEVELS / 981))[2:]

    def rate(t, x):
        e = [1.5, 0] - (x[4:6] - REST[4:])
        wanted = kp * e + x[6:8] + x[8:]
        u = np.clip(wanted, -3, 2)
        return np.r_[tanks(x, u), ki * e + (u - wanted) / back, (-cross * u[::-1] - x[8:]) / lags]

    result = cl.simulate(d, scenario="r1")
    assert result["u1"].max() == approx(2, abs=1e-4)
    assert np.array([result["y1"], result["y2"]]) == approx(levels(rate, np.r_[REST, 0, 0, 0, 0], result.t), abs=1.5e-5)


def test_icd_msc_moves_the_true_tanks_to_the_set_point():
    result = cl.simulate(saved("tank_icd_msc"), scenario="r2", sample=2, tolerance=1e-7)

    def rate(t, x):
        now = result.at(t)
        return tanks(x, np.array([now["u1"], now["u2"]]))

    found = levels(rate, REST, result.t)
    assert np.array([result["y1"], result["y2"]]) == approx(found, abs=1.5e-5)
    assert found[:, -1] == approx([0, 1.5], abs=0.01)
    assert result["u2"].max() == approx(2, abs=1e-4)


@pytest.mark.parametrize(("name", "back"), [("windup", np.inf), ("back_calculation", 2)])
def test_windup_against_the_method_of_steps(name, back):
    def wanted(x):
        return 3 * (1 - x[0]) + x[1]

    def rate(t, x, past):
        late = np.clip(wanted(past(t - 1)), 0, 1.2) if t >= 1 else 0
        return [(late - x[0]) / 10, 0.6 * (1 - x[0]) + (np.clip(wanted(x), 0, 1.2) - wanted(x)) / back]

    result, exact = cl.simulate(saved(name), sample=0.5), method_of_steps(rate, [0, 0], 80, np.arange(81))
    assert error(result, "y", exact(result.t)[0]) < 1e-5


def test_anti_windup_removes_the_overshoot():
    peaks = {name: cl.simulate(saved(name))["y"].max() for name in ("windup", "back_calculation", "clamping")}
    assert peaks["windup"] > 1.15 and max(peaks["back_calculation"], peaks["clamping"]) < 1.01


def test_the_transfer_has_no_bump():
    t = np.linspace(29, 31, 21)
    y = 0.6 * (1 - np.exp(-(np.maximum(t, 30) - 1) / 10))
    area = 0.4 * np.maximum(t - 30, 0) + 10 * (y - y[0])
    assert cl.simulate(saved("bumpless")).at(t)["u"] == approx(0.6 - 3 * (y - y[0]) + 0.6 * area, abs=1e-5)


def test_the_smith_predictor_takes_the_delay_out_of_the_loop():
    result = cl.simulate(saved("smith_predictor"), scenario="matched")
    assert error(result, "y", lambda t: 1 - np.exp(-np.maximum(t - 10, 0) / 2)) < 1e-5
