"""Live bdsim diagrams: each is run by bdsim, and after import by Crossloop."""

import numpy as np
import pytest
from bdsim_runs import largest_difference, new_diagram, run

import crossloop as cl


def agree(bd, until, watch, tolerance=1e-4):
    """`watch` maps the imported name of each signal to its bdsim block or port."""
    d = cl.from_bdsim(bd)
    t, columns = run(bd, until, watch.values())
    for name, column in zip(watch, columns.T, strict=True):
        assert largest_difference(d, [name], t, column[:, None]) < tolerance, name
    return d


def fed(bd, block, *sources):
    for k, source in enumerate(sources):
        bd.connect(source, block[k])
    return block


def wave(bd):
    return bd.WAVEFORM("sine", freq=2, unit="rad/s", amplitude=1.5, phase=0.1, offset=0.2, name="u")


def named(*blocks):
    return {block.name: block for block in blocks}


def test_sources():
    bd = new_diagram()
    sources = [
        wave(bd),
        bd.STEP(name="step"),
        bd.STEP(T=0.5, off=-1.0, on=2.0, name="shifted"),
        bd.RAMP(off=1, slope=2, name="ramp"),
        bd.TIME(name="time"),
        bd.PIECEWISE((0.5, 1.0), (1.5, 3.0), name="piecewise"),
        bd.WAVEFORM("square", freq=0.8, phase=0.7, duty=0.4, min=-1.0, max=3.0, name="square"),
        bd.WAVEFORM("triangle", freq=0.8, phase=0.4, offset=1.0, name="triangle"),
        bd.INTERPOLATE(x=[0, 1, 4], y=[1.0, 3.0, 0.0], time=True, name="recorded"),
    ]
    fed(bd, bd.INTEGRATOR(), sources[0])  # without a state, bdsim gives no points between events
    agree(bd, 3, named(*sources))


def test_static_blocks():
    bd = new_diagram()
    u, time = wave(bd), bd.TIME()
    single = [
        bd.GAIN(-2, name="gain"),
        bd.POW(2, name="pow"),
        bd.ABS(name="abs"),
        bd.CLIP(-1.0, 0.5, name="clip"),
        bd.DEADBAND([-0.5, 1], name="band"),
        bd.INTERPOLATE(x=[2, 0, -2], y=[1.0, 0.0, 3.0], name="curve"),
        bd.FUNCTION(lambda x, k: k * np.tanh(x), fargs=[2], name="function"),
        bd.INTEGRATOR(name="state"),
    ]
    others = [
        fed(bd, bd.SQRT(name="sqrt"), fed(bd, bd.SUM("+-"), u, bd.CONSTANT(3.0))),
        fed(bd, bd.SIGN(name="sign"), u),
        fed(bd, bd.PROD("*/", name="ratio"), u, fed(bd, bd.SUM("++"), time, bd.CONSTANT(1.0))),
        fed(bd, bd.SWITCH(1.2, name="switch"), u, time, time),
    ]
    agree(bd, 3, named(*(fed(bd, block, u) for block in single), *others))


def test_dynamic_blocks_with_their_initial_states():
    bd = new_diagram()
    u = wave(bd)
    forms = [(form, order) for form in ("ccf", "ocf") for order in ("backward", "forward")]
    blocks = [
        *(bd.LTI_SISO([2, 1, 3], [2, 3, 1], x0=[1, -2], form=f, order=o, name=f + o) for f, o in forms),
        bd.LTI_SISO(2, [[1, 1], [3, 1]], name="factors"),
        bd.INTEGRATOR(x0=0.1, gain=2, min=-0.2, max=0.8, name="limited"),
        bd.DERIV(3, x0=0.5, gain=2, name="derivative"),
        bd.DERIV(2, y0=0.5, name="started"),
        bd.DERIV2(0.5, unit="Hz", zeta=0.7, x0=(1, 2), name="second"),
    ]
    agree(bd, 4, {block.name: output_of(bd, fed(bd, block, u)) for block in blocks})


def output_of(bd, block):
    """Something to watch that outlives compiling, which dissolves bdsim's containers."""
    return fed(bd, bd.GAIN(1.0), block)


@pytest.mark.parametrize("limit", [None, (-0.1, 0.3)])
def test_every_structure_of_pid_with_the_measurement_first(limit):
    bd = new_diagram()
    u, setpoint = wave(bd), bd.STEP(T=0.5, off=0.0, on=1.0)
    watch = {}
    for structure in ("parallel", "standard", "series"):
        for terms, (i, d) in {"PID": (0.7, 0.3), "PI": (0.7, 0), "PD": (0, 0.3)}.items():
            pid = bd.PID(P=2, I=i, D=d, D_pole=5, I_limit=limit, structure=structure, name=structure + terms)
            watch[pid.name] = output_of(bd, fed(bd, pid, u, setpoint))
    diagram = cl.from_bdsim(bd)
    bd.compile(verbose=False)
    for block in bd.blocklist:  # or bdsim fails on a limit inside a container
        block._bd = bd
    out = bd.runtime.run(bd, T=2.5, watch=list(watch.values()), solver_args={"rtol": 1e-6})
    assert largest_difference(diagram, list(watch), np.asarray(out.t), np.asarray(out.y)) < 2e-4


def test_vector_signals():
    bd = new_diagram()
    K = np.array([[1.0, 2.0], [0.5, -1.0]])
    both = fed(bd, bd.MUX(2), wave(bd), bd.STEP(off=0.0, on=1.0))
    error = fed(bd, bd.SUM("+-", name="e"), both)
    x = fed(bd, bd.INTEGRATOR(x0=[1, 2], name="x"), fed(bd, bd.GAIN(K, premul=True), error))
    bd.connect(fed(bd, bd.GAIN(K, name="back"), x), error[1])
    split = fed(bd, bd.DEMUX(2), x)
    plant = fed(bd, bd.LTI_SS(-np.eye(2), K, K.T, x0=[1, 0], name="plant"), split[1], split[0])
    dot = fed(bd, bd.GAIN(np.array([1.0, -2.0]), name="dot"), plant)
    picked = fed(bd, bd.GAIN(1.0, name="picked"), fed(bd, bd.INDEX([1]), plant))
    d = agree(bd, 2, {"x_1": split[0], "x_2": split[1], **named(dot, picked)})
    assert d.nodes["plant"].inputs == ("x_2", "x_1")


def test_subsystems_before_and_after_compiling():
    bd = new_diagram()
    inner = bd.runtime.blockdiagram()
    fed(inner, inner.OUTPORT(1), fed(inner, inner.LTI_SISO(0.5, [2, 1], name="lag"), inner.INPORT(1)))
    part = bd.SUBSYSTEM(inner, name="plant")
    bd.connect(10 * (bd.STEP(name="r") - part), part)
    count = len(bd.blocklist)
    before = cl.from_bdsim(bd)
    assert len(bd.blocklist) == count and not bd.compiled and "plant" in before
    bd.compile(verbose=False)
    for d in (before, cl.from_bdsim(bd)):
        assert cl.simulate(d, until=2).at([2])["plant/lag"] == pytest.approx(5 / 6 * (1 - np.exp(-3)), rel=1e-5)


def test_sampled_blocks_tick_late_and_read_each_other_a_sample_behind():
    bd = new_diagram()
    clock, u = bd.clock(0.25, "s", offset=0.05, name="clock"), wave(bd)
    first = fed(bd, bd.ZOH(clock, x0=0.5, name="first"), u)
    mixed = fed(bd, bd.SUM("+-"), u, fed(bd, bd.GAIN(2.0), first))
    blocks = [
        fed(bd, bd.ZOH(clock, name="second"), first),
        fed(bd, bd.INTEGRATOR_S(clock, x0=1, gain=2, name="total"), mixed),
        fed(bd, bd.DERIV_S(clock, name="slope"), u),
        fed(bd, bd.LTI_SISO_S(clock, [1, 0.2], [2, -1], name="filter"), mixed),
        fed(bd, bd.INTEGRATOR(name="area"), first),
    ]
    pid = output_of(bd, fed(bd, bd.PID_S(clock, P=1, I=0.5, D=0.1, name="pid"), first, u))
    agree(bd, 2, named(first, *blocks) | {"pid": pid})


def test_every_unsupported_block_is_named_in_one_error():
    from bdsim.block import FunctionBlock

    class Gain(FunctionBlock):
        nin = nout = 1

        def output(self, t, inputs, x):
            return inputs

    bd = new_diagram()
    u = wave(bd)
    for block in (bd.STOP(name="stop"), bd.NORM(name="norm"), Gain(name="own", bd=bd), bd.GAIN([[1, 2]], name="list")):
        fed(bd, block, u)
    fed(bd, bd.SUM("++", mode="c", name="angle"), u, u)
    fed(bd, bd.INTEGRATOR(enable=True, name="enabled"), u, u)
    fed(bd, bd.SWITCH(name="untyped"), u, u, u)
    bd.GAIN(1, name="loose")
    with pytest.raises(cl.CrossloopError) as caught:
        cl.from_bdsim(bd)
    for name in ("stop", "norm", "own", "list", "angle", "enabled", "untyped", "loose"):
        assert f"'{name}'" in str(caught.value)
