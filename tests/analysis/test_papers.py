"""Verdicts, poles, peaks, margins and arrays against the recomputed figures of the five papers."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import crossloop as cl
from crossloop import analysis
from crossloop.diagrams.loops import find_loops
from crossloop.diagrams.plant import apply_matrix

DATA = json.loads((Path(__file__).parent / "papers.json").read_text())
PLANTS = {name: cl.Plant(rows) for name, rows in DATA["plants"].items()}


def open_loops(name, factors=(1, 1, 1, 1)):
    """The plant and its errors, with factors on the diagonal and other gains, and on those delays."""
    G = [
        [cl.tf(g.num * factors[i != j], g.den, g.delay * factors[2 + (i != j)]) for j, g in enumerate(row)]
        for i, row in enumerate(PLANTS[name].G)
    ]
    d = cl.Diagram()
    r, e, u, y = (tuple(f"{stem}{k + 1}" for k in range(len(G))) for stem in "reuy")
    for k in range(len(G)):
        d[r[k]] = cl.Step()
        d[e[k]] = d[r[k]] - d[y[k]]
    d[y] = cl.Plant(G) @ d[u]
    return d, len(G)


def pid_scheme(name, gain=1):
    case = DATA["pid"][name]
    d, _ = open_loops(case["plant"], (gain, gain, 1, 1))
    for i, row in enumerate(case["C"], 1):
        used = {j: c for j, c in enumerate(row, 1) if c}
        for j, (kp, ki, kd, lag) in used.items():
            d[f"c{i}{j}"] = cl.PID(kp=kp, ki=ki, kd=kd, filter=lag)(f"e{j}")
        d[f"u{i}"] = sum(d[f"c{i}{j}"] for j in used)
    return d


def decoupled(name):
    case = DATA["decoupled"][name]
    d, n = open_loops(case["plant"])
    v = tuple(f"v{k + 1}" for k in range(n))
    m = [cl.TF(c)(f"e{k}") for k, c in enumerate(case["C"], 1)]
    if "Do" in case:
        m = [a + b for a, b in zip(m, apply_matrix(cl.Plant(case["Do"]).G, d[v], "do"), strict=True)]
    d[v] = apply_matrix(cl.Plant(case["D"]).G, m, "d")
    for k, extra in enumerate(case.get("N", ["1"] * n)):
        d[f"u{k + 1}"] = cl.TF(extra)(v[k])
    return d


@pytest.mark.parametrize("name", DATA["pid"])
def test_verdicts_and_gamma(name):
    case = DATA["pid"][name]
    assert analysis.robustness(pid_scheme(name)).gamma == approx(case["gamma"], rel=2e-5)
    assert analysis.stability(pid_scheme(name)).poles[0].real < -1e-4
    stronger = analysis.stability(pid_scheme(name, 1.5))
    assert stronger.stable is case["stronger"]
    if "pole" in case:
        assert stronger.poles[0] == approx(complex(*case["pole"]), abs=1e-5)


def test_integrity_of_the_full_wood_berry_controller():
    table = {
        ("u1",): 9.85114e-6,
        ("c11", "c12"): 9.85114e-6,
        ("c11",): 0.099686,
        ("c22",): 0.030945,
        ("c11", "c21"): None,
        ("e1",): None,
        ("c11", "c12", "c21"): None,
        ("c21", "c22"): None,
        ("u2",): None,
    }
    d = pid_scheme("shen_wb_decoupling")
    for names, verdict in analysis.integrity(d, manual=table).items():
        assert verdict.stable is (table[names] is None), names
        assert verdict.stable or verdict.poles[0] == approx(table[names], rel=2e-5)
    assert {k: v.stable for k, v in analysis.integrity(d).items()} == {
        ("u1",): False,
        ("u2",): True,
        ("u1", "u2"): True,
    }


def test_with_exact_gains_the_drift_is_a_pole_at_zero():
    d = pid_scheme("shen_wb_decoupling")
    d["c21"] = cl.PID(kp=21 * np.pi / (8 * 3 * 18.9), ki=np.pi / (8 * 3 * 18.9))
    d["c22"] = cl.PID(kp=-14.4 * np.pi / (8 * 3 * 19.4), ki=-np.pi / (8 * 3 * 19.4))
    verdict = analysis.integrity(d)["u1",]
    assert verdict.stable is False and "axis" in verdict.reason
    assert abs(verdict.poles[0]) < 1e-12


@pytest.mark.parametrize("name", [name for name, case in DATA["decoupled"].items() if "peak" in case])
def test_huang_peaks(name):
    assert analysis.robustness(decoupled(name)).peak_sensitivity == approx(DATA["decoupled"][name]["peak"], abs=6e-4)


def margins(d):
    return [value for found in analysis.margins(d).values() for value in (found.gain, found.phase)]


def test_margins_of_huang_and_garrido():
    assert margins(decoupled("partial_printed_pid")) == approx([2.104, 45.7, 2.166, 61.3], rel=1.1e-3)
    assert margins(decoupled("vl_inverted")) == approx([2.8725, 58.623, 3.0232, 60.066], rel=3e-5)
    tank = analysis.margins(decoupled("tank_inverted")).values()
    assert [v for m in tank for v in (m.phase, m.phase_frequency)] == approx([60.054, 0.09908, 59.904, 0.09955], 1e-4)
    d, _ = open_loops("garrido_vinante_luyben")
    d["u1"], d["u2"] = cl.PID(kc=-1.55, ti=2.5, td=0.17)("e1"), cl.PID(kc=2.65, ti=1.95, td=0.24)("e2")
    assert margins(d) == approx([3.037, 62.13, 3.059, 58.26], rel=2e-4)


@pytest.mark.parametrize("name", ["wang_inverted", "three_inverted"])
def test_neutral_inverted_decouplers(name):
    d = decoupled(name)
    assert analysis.stability(d).stable
    assert find_loops(d).inputs[:2] == ("u1", "u2")


@pytest.mark.parametrize("name", DATA["msc"])
def test_multi_scale_poles(name):
    case = DATA["msc"][name]
    for factors, pole in case["poles"]:
        d, n = open_loops(case["plant"], factors)
        for k in range(n):
            d[f"v{k + 1}"] = cl.TF(case["W"][k])(f"u{k + 1}")
            inner = case["K1"][k] * (cl.TF(case["K0"][k])(f"e{k + 1}") - d[f"v{k + 1}"])
            stem = "u" if case["structure"] == "I-I" else "v"
            d[f"u{k + 1}"] = sum((gain * d[f"{stem}{j}"] for i, j, gain in case["links"] if i == k + 1), inner)
        verdict = analysis.stability(d)
        assert verdict.stable is (pole[0] < 0)
        assert verdict.poles[0] == approx(complex(*pole), abs=1e-6)


@pytest.mark.parametrize(("table", "residence"), [("arrays", "harmonic"), ("arrays_true", "true")])
def test_shen_arrays(table, residence):
    measures = {"KN": analysis.normalized_gain, "RNGA": analysis.rnga, "RARTA": analysis.rarta}
    measures |= {"B": analysis.interaction_index, "RGA": lambda plant, **_: analysis.rga(plant)}
    measures |= {"NI": lambda plant, **_: analysis.niederlinski(plant)}
    for name, arrays in DATA[table].items():
        for key, values in arrays.items():
            assert measures[key](PLANTS[name], residence=residence) == approx(np.array(values), rel=1e-5)
        assert analysis.pairings(PLANTS[name], residence=residence)[0].inputs == tuple(range(PLANTS[name].shape[0]))


def test_determinant_zeros():
    assert analysis.rhp_zeros(PLANTS["garrido_wang"]) == approx([0.5])
    for name in "garrido_tank", "garrido_vinante_luyben", "garrido_three_by_three", "shen_wb", "huang":
        assert not len(analysis.rhp_zeros(PLANTS[name]))
