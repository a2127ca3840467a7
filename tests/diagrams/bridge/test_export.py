"""Exported diagrams, run by bdsim."""

import numpy as np
import pytest
import sketches
from bdsim_runs import largest_difference, new_diagram, run

import crossloop as cl
from crossloop.diagrams.bridge.plugin.transport import Transport_Delay


def spaced(bd, spacing):
    for block in bd.blocklist:
        if isinstance(block, Transport_Delay):
            block.spacing = spacing
    return bd


@pytest.mark.parametrize(
    ("make", "spacing", "names"),
    [
        (sketches.wood_berry, 0.1, ["y1", "y2"]),
        (sketches.inverted, 0.05, ["y1", "u1", "u2"]),
        (sketches.smith, 0.05, ["y"]),
    ],
)
def test_bdsim_agrees_on_the_papers_schemes(make, spacing, names):
    d = make()
    t, columns = run(spaced(cl.to_bdsim(d), spacing), d.until, names)
    assert largest_difference(d, names, t, columns) < 1e-3


def test_the_scenario_and_the_parameters_are_chosen():
    bd = cl.to_bdsim(sketches.wood_berry(), scenario="r2", parameters={"r1": 3})
    assert {block.name: block.on for block in bd.blocklist if block.type == "step"} == {"r1": 3, "r2": 1}
    with pytest.raises(cl.CrossloopError, match="unknown scenario"):
        cl.to_bdsim(sketches.wood_berry(), scenario="r3")


def test_each_block_that_is_exported_computes_the_same():
    d = sketches.exportable()
    names = [name for name, node in d.nodes.items() if node.block.type not in ("constant", "ss")]
    t, columns = run(spaced(cl.to_bdsim(d), 0.025), 2.2, names)
    for name, column in zip(names, columns.T, strict=True):
        # Straight lines between samples of 2 sin(3t) are within 2 (3 h)^2 / 8.
        assert largest_difference(d, [name], t, column[:, None]) < (1.5e-3 if name in ("delay", "terms") else 1e-4), (
            name
        )


def test_everything_that_bdsim_lacks_is_named_in_one_error():
    d = sketches.every_block()
    d["ideal"] = cl.PID(kp=1, kd=1)("step")
    with pytest.raises(cl.CrossloopError) as caught:
        cl.to_bdsim(d)
    for name in ("rate_limit", "backlash", "stiction", "quantizer", "relay", "zoh", "equations", "python", "ideal"):
        assert f"'{name}'" in str(caught.value)
    assert "'filter'" in str(caught.value) and "'saturation'" not in str(caught.value)


def test_an_algebraic_loop_is_announced_because_bdsim_cannot_run_it():
    d = cl.Diagram()
    d["e"] = cl.Step()() - d["y"]
    d["y"] = 2 * d["e"]
    with pytest.warns(cl.CrossloopWarning, match="algebraic loop"):
        bd = cl.to_bdsim(d)
    with pytest.raises(RuntimeError):
        bd.compile()


def test_a_live_diagram_comes_back_with_the_same_blocks():
    d = sketches.wood_berry()
    back = cl.from_bdsim(cl.to_bdsim(d))
    assert {name: node.inputs for name, node in back.nodes.items()} == {n: node.inputs for n, node in d.nodes.items()}
    assert cl.tf(back.nodes["g21"].block.tf) == cl.tf(sketches.WOOD_BERRY[1][0])


def delayed_integrator_error(spacing):
    """y' = 0.8 (1 - y(t - 1)) from t = 1, whose solution is a polynomial on each interval."""
    bd = new_diagram()
    step, error, y = bd.STEP(T=1, off=0.0, on=1.0), bd.SUM("+-"), bd.INTEGRATOR(gain=0.8)
    delay = Transport_Delay(1, spacing=spacing, bd=bd)
    for start, end in ((step, error[0]), (delay, error[1]), (error, y), (y, delay)):
        bd.connect(start, end)
    t, columns = run(bd, 5, [y])
    exact = -sum((-0.8 * np.maximum(t - k, 0)) ** k / np.prod(range(1, k + 1)) for k in range(1, 6))
    return abs(columns[:, 0] - exact).max()


def test_the_delay_block_is_of_second_order():
    coarse, fine = delayed_integrator_error(0.1), delayed_integrator_error(0.05)
    assert fine < 2e-4 and coarse / fine == pytest.approx(4, rel=0.1)


def test_the_delay_block_keeps_jumps_sharp_round_a_loop_and_on_a_second_run():
    d = cl.Diagram()
    d["y"] = cl.Step(time=0.33)() - d["late"]
    d["late"] = cl.Delay(0.77)("y")
    d["area"] = cl.Integrator()("y")
    bd = spaced(cl.to_bdsim(d), 0.25)
    bd.compile(verbose=False)
    for _ in range(2):
        out = bd.runtime.run(bd, T=3.2, watch=[bd["area"]], solver_args={"rtol": 1e-8})
        assert np.ravel(out.y)[-1] == pytest.approx(2 * 0.77, abs=1e-4)
