import math

import numpy as np
import pytest
from references import error, lag_loop, loop, multiloop, step_into
from scipy.integrate import quad
from scipy.special import gammainc

import crossloop as cl
from crossloop import blocks, exp, s

WOOD_BERRY = (
    [[12.8, -18.9], [6.6, -19.4]],
    [[16.7, 21], [10.9, 14.4]],
    [[1, 3], [7, 3]],
    [0.5123, -0.09716],
    [0.03068, -0.006747],
    [0, 100],
    200,
)


def test_delay_in_the_open_loop():
    result = cl.simulate(step_into("exp(-2s)/(s+2)", 10))
    assert error(result, "y", lambda t: (t >= 2) * (1 - np.exp(-2 * (t - 2))) / 2) < 1e-5
    assert not result["y"][result.t < 2].any()


def test_textbook_algebra_with_a_delay():
    plant, controller = 10 * exp(-5 * s) / (10 * s + 1), 0.1 * (1 + 1 / (10 * s))
    result = cl.simulate(step_into(controller * plant / (1 + controller * plant), 50))
    assert result.at([10, 15])["y"] == pytest.approx([0.5, 0.875], abs=1e-8)


def test_algebra_leaves_no_hidden_unstable_pole():
    plant = exp(-0.1 * s) / (s - 1)
    assert cl.simulate(step_into(3 * plant / (1 + 3 * plant), 200))["y"][-1] == pytest.approx(1.5, abs=1e-6)


def test_sum_of_delayed_terms():
    result = cl.simulate(step_into(1 / (1 + cl.tf("(2 - 2 exp(-s))/(s(s+1))")), 80))
    assert result["y"][-1] == pytest.approx(1 / 3, abs=1e-6)


@pytest.mark.parametrize("spacing", [1, 0.1])
def test_recorded_input(spacing):
    times = np.round(np.arange(0, 10, spacing), 9)
    d = cl.Diagram(until=10)
    d["y"] = cl.TF("exp(-0.5s)/(2s+1)")(blocks.Table(times, 2.0 * (times >= 1)))
    assert error(cl.simulate(d), "y", lambda t: 2 * (1 - np.exp(-np.maximum(t - 1.5, 0) / 2))) < 1e-5


@pytest.mark.parametrize("delay", [0, 0.01, 1e-6, math.pi / 100])
def test_short_delay_with_no_states(delay):
    result = cl.simulate(step_into(exp(-delay * s), 10), sample=0.005)
    assert result["y"] == pytest.approx(1.0 * (result.t >= delay - 1e-15), abs=1e-12)
    assert result.at(delay)["y"] == pytest.approx(1)
    assert result.metrics["y"].iae == pytest.approx(10 - delay, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, math.e, 1e6])
def test_the_time_unit_changes_nothing(unit):
    def scaled(k):
        controller = cl.PID(kc=0.8, ti=3 * k, td=0.5 * k)
        return cl.simulate(loop(controller, exp(-1.3 * k * s) / ((2 * k * s + 1) ** 2 * (0.1 * k * s + 1)), 40 * k))

    a, b = scaled(1), scaled(unit)
    assert error(b, "y", a["y"]) < 1e-6
    assert b.metrics["e"].itae == pytest.approx(a.metrics["e"].itae * unit**2, rel=1e-6)


def test_loop_of_pure_delay():
    result = cl.simulate(step_into("1/(1 + exp(-s))", 8), sample=0.25)
    assert result["y"] == pytest.approx(1 - np.floor(result.t) % 2, abs=1e-12)


def test_neutral_loop_with_irrational_delays():
    a, b = 1.0, math.sqrt(2)
    result = cl.simulate(step_into(1 / (1 - 0.5 * exp(-a * s) + 0.4 * exp(-b * s)), 12.3))
    terms = [(math.comb(i + j, i) * 0.5**i * (-0.4) ** j, i * a + j * b) for i in range(13) for j in range(10)]
    assert error(result, "y", lambda t: sum(size * (t >= time) for size, time in terms)) < 1e-5


def test_sharp_step():
    result = cl.simulate(loop(cl.Gain(50), "0.5/(2s+1)", 5, step=cl.Step(1)))
    assert error(result, "y", lambda t: 25 / 26 * (1 - np.exp(-13 * np.maximum(t - 1, 0)))) < 1e-5
    assert not result["y"][result.t <= 1 - 1e-9].any()


@pytest.mark.parametrize("delay", [0.37, math.sqrt(2), 0.05])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8])
def test_the_tolerance_is_met_and_the_estimate_covers_the_error(delay, tolerance):
    result = cl.simulate(loop(cl.Gain(0.9), cl.tf([1], [2, 1], delay), 15), tolerance=tolerance)
    assert error(result, "y", lambda t: lag_loop(0.9, 2, delay, t)) <= result.error_estimate <= tolerance


def test_delay_far_shorter_than_the_step():
    result = cl.simulate(loop(cl.Gain(1000), "exp(-1e-9 s)/(s+1)", 1000))
    assert result.steps < 1000
    times = np.array([1e-4, 1e-3, 1e-2, 500])
    assert result.at(times)["y"] == pytest.approx(1000 / 1001 * (1 - np.exp(-1001 * times)), abs=1e-5)


def test_wood_berry_at_step_one_half():
    diagram, exact = multiloop(*WOOD_BERRY)
    result = cl.simulate(diagram, dt=0.5)
    assert result.dt == 0.5
    assert abs(np.array([result["y0"], result["y1"]]) - exact(result.t)).max() < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_random_delay_loops_against_the_method_of_steps(seed):
    random = np.random.default_rng(seed)
    gain = np.eye(2) + random.uniform(-0.6, 0.6, (2, 2))
    lag, delay = 10 ** random.uniform(-0.5, 1, (2, 2)), random.uniform(0.3, 3, (2, 2))
    diagram, exact = multiloop(gain, lag, delay, *random.uniform(0.1, 0.7, (2, 2)), random.uniform(0, 5, 2), 20)
    result = cl.simulate(diagram)
    for name, values in zip(("y0", "y1"), exact(result.t), strict=True):
        assert error(result, name, values) <= result.error_estimate <= 1e-5
    metrics_only = cl.simulate(diagram, record=[]).metrics["e0"]
    assert metrics_only == pytest.approx(result.metrics["e0"], rel=1e-5)


def test_a_forced_step_converges_at_high_order():
    d = loop(cl.Gain(0.9), "exp(-2s)/(2s+1)", 16)
    errors = [error(cl.simulate(d, dt=dt, tolerance=0.1), "y", lambda t: lag_loop(0.9, 2, 2, t)) for dt in (1, 0.5)]
    assert errors[0] / errors[1] > 2**5


def test_a_forced_step_that_misses_the_tolerance_says_so():
    d = loop(cl.Gain(0.9), "exp(-0.37s)/(2s+1)", 15)
    with pytest.warns(cl.CrossloopWarning, match="forced 'dt'"):
        result = cl.simulate(d, dt=1, record=["y"])
    assert 1e-5 < error(result, "y", lambda t: lag_loop(0.9, 2, 0.37, t)) <= result.error_estimate


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        ("exp(-s)/((1e-7 s + 1)(s + 1))", lambda t: 1 - np.exp(-t)),
        ("exp(-s)/s^2", lambda t: t**2 / 2),
        ("exp(-s)/(s - 1)", lambda t: np.exp(t) - 1),
        ("exp(-s) 400/(s^2 + 400)", lambda t: 1 - np.cos(20 * t)),
        ("exp(-s)/(0.2s + 1)^30", lambda t: gammainc(30, 5 * t)),
        ("1e-12 exp(-s)/(s + 1)", lambda t: 1e-12 * (1 - np.exp(-t))),
    ],
)
def test_stiff_integrating_unstable_and_high_order_plants(g, exact):
    assert error(cl.simulate(step_into(g, 20)), "y", lambda t: exact(np.maximum(t - 1, 0))) < 1e-5


@pytest.mark.parametrize("gain", [-21 / 8, 0.5, 3, -1e6])
def test_algebraic_loops_are_solved_exactly(gain):
    d = cl.Diagram(until=1)
    d["y"] = cl.Step()() + gain * d["y"]
    assert cl.simulate(d)["y"] == pytest.approx(1 / (1 - gain), rel=1e-12)


def test_a_singular_algebraic_loop_names_its_blocks():
    d = cl.Diagram(until=1)
    d["a"] = cl.Step()() + d["c"]
    d["b"] = 0.1 * d["a"]
    d["c"] = cl.TF("(10s + 3)/(s + 1)")("b")
    with pytest.raises(cl.CrossloopError, match="singular algebraic loop through 'a', 'b', 'c'"):
        cl.simulate(d)


def test_ideal_pid_that_cancels_the_plant():
    """(2s + 1)(s + 1)/(4s) on a second-order plant leaves exp(-s)/(4s), so the impulse must pass the delay."""
    d = cl.Diagram(until=12)
    d["e"] = cl.Step()() - d["y"]
    d["u"] = cl.PID(kp=0.75, ki=0.25, kd=0.5)("e")
    d["y"] = cl.TF("1/((2s + 1)(s + 1))")(cl.Delay(0.3)(cl.Delay(0.7)("u")))
    result = cl.simulate(d)
    exact = sum(-((-np.maximum(result.t - n, 0) / 4) ** n) / math.factorial(n) for n in range(1, 13))
    assert error(result, "y", exact) < 1e-5
    assert result.impulses["u"] == 0


@pytest.mark.parametrize("sensor", [0, 0.4, math.pi / 10])
def test_ideal_derivative_in_a_neutral_loop(sensor):
    d = cl.Diagram(until=9.3)
    d["e"] = cl.Step()() - cl.Delay(sensor)("y")
    d["y"] = cl.TF(exp(-(1 - sensor) * s) / (2 * s + 1))(cl.PID(kp=0.5, kd=1)("e"))
    result = cl.simulate(d)
    assert error(result, "e", lambda t: (1 - (-0.5) ** (np.floor(t) + 1)) / 1.5) < 1e-5


@pytest.mark.parametrize(
    ("plant", "exact"),
    [
        ("1/(s + 1)", lambda t: 2 / 3 - np.exp(-1.5 * t) / 6),
        ("1", lambda t: 2 / 3 + np.exp(-3 * t) / 3),
    ],
)
def test_ideal_derivative_in_a_delay_free_loop(plant, exact):
    assert error(cl.simulate(loop(cl.PID(kp=2, kd=1), plant, 5)), "y", exact) < 1e-5


def test_two_ideal_derivatives_in_series():
    d = cl.Diagram(until=5)
    d["y"] = cl.TF("exp(-s)/(s + 1)^3")(cl.PID(kp=1, kd=1)(cl.PID(kp=1, kd=1)(cl.Step())))
    assert error(cl.simulate(d), "y", lambda t: 1 - np.exp(-np.maximum(t - 1, 0))) < 1e-5


def test_a_loop_that_differentiates_its_own_delay_is_refused():
    with pytest.raises(cl.CrossloopError, match="derivative filter"):
        cl.simulate(loop(cl.PID(kp=1, kd=0.1), "exp(-s)", 5))


@pytest.mark.parametrize("delay", [1.0, math.sqrt(2)])
def test_terms_that_cancel_cost_no_extra_steps(delay):
    d = cl.Diagram(until=30, score=["zero", "later"])
    d["r"] = cl.Step()
    d["a"] = cl.TF(exp(-(delay + 0.7) * s) / ((s + 1) * (3 * s + 1)))("r")
    d["b"] = cl.TF("exp(-0.7s)/(s + 1)")(cl.TF(exp(-delay * s) / (3 * s + 1))("r"))
    d["zero"] = d["a"] - d["b"]
    d["later"] = cl.TF("exp(-0.3s)/(s + 1)")(cl.Delay(math.e)(cl.PID(kp=1, ki=1)("zero")))
    result = cl.simulate(d)
    assert abs(result["later"]).max() < 1e-7
    assert result.steps < 2000


def test_metrics_are_integrals_and_not_sums_of_samples():
    result = cl.simulate(step_into("s^2/(s^2 + 0.4s + 9.04)", 10), sample=5)

    def y(t):
        return math.exp(-0.2 * t) * (math.cos(3 * t) - math.sin(3 * t) / 15)

    zeros = (math.atan(15) + math.pi * np.arange(10)) / 3
    parts = (lambda t: abs(y(t)), lambda t: y(t) ** 2, lambda t: t * abs(y(t)))
    assert result.metrics["y"] == pytest.approx([quad(f, 0, 10, points=zeros)[0] for f in parts], rel=1e-7)


def test_overshoot_settling_and_variation():
    damping = 0.3
    shape = cl.simulate(step_into(1 / (s**2 + 2 * damping * s + 1), 80), sample=20).shape("y")
    ratio = math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    assert shape.overshoot == pytest.approx(ratio, rel=1e-5)
    assert shape.total_variation == pytest.approx((1 + ratio) / (1 - ratio), rel=1e-5)
    lag = cl.simulate(step_into("exp(-s)/(2s + 1)", 60)).shape("y", target=1)
    assert lag.settling_time == pytest.approx(1 + 2 * math.log(50), rel=1e-5)


def test_a_diverging_run_says_when_and_where_and_keeps_its_start():
    with pytest.warns(cl.CrossloopWarning, match=r"diverged at t = 4\d.*'y'"):
        result = cl.simulate(step_into("1/(s - 1)", 1000))
    assert 40 < result.t[-1] < 50
    assert result["y"] == pytest.approx(np.exp(result.t) - 1, rel=1e-5, abs=1e-6)
    assert result.metrics["y"].iae == math.inf


def test_initial_states():
    d = cl.Diagram(until=4)
    d["zero"] = cl.Constant(0)
    d["integral"] = cl.Integrator(initial=2)(cl.Constant(0.5))
    d["lag"] = cl.TF("exp(-s)/(s + 1)^2", initial=3)("zero")
    d["spring"] = blocks.StateSpace([[0, 1], [-1, 0]], [0, 1], [1, 0], initial=[0, 1])("zero")
    d["pipe"] = cl.Delay(1.5, initial=7)("integral")
    result = cl.simulate(d)
    assert error(result, "integral", lambda t: 2 + t / 2) < 1e-9
    assert error(result, "lag", lambda t: 3 * (1 + t) * np.exp(-t)) < 1e-6
    assert error(result, "spring", np.sin) < 1e-6
    assert error(result, "pipe", lambda t: np.where(t < 1.5, 7, 2 + (t - 1.5) / 2)) < 1e-9


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        (blocks.Ramp(1, 2), lambda t: 2 * np.maximum(t - 1, 0)),
        (blocks.Ramp(-1, 2), lambda t: 2 * (t + 1)),
        (blocks.Sine(2, 30, 0.5, 1), lambda t: (t >= 1) * 2 * np.sin(30 * (t - 1) + 0.5)),
        (blocks.Pulse(1, 0.5, 3, period=2), lambda t: 3.0 * ((t >= 1) & ((t - 1) % 2 < 0.5))),
        (blocks.Table([0, 1, 3], [0, 2, -1], "linear"), lambda t: np.interp(t, [0, 1, 3], [0, 2, -1])),
        (cl.Step(8), lambda t: 1.0 * (t >= 8)),
    ],
)
def test_sources(source, exact):
    d = cl.Diagram(until=8, sample=1 / 16)
    d["y"] = source
    assert error(cl.simulate(d), "y", exact) < 1e-5


def test_a_narrow_pulse_is_not_stepped_over():
    d = cl.Diagram(until=1000, record=["y"])
    d["y"] = cl.TF("exp(-3.3s)/s")(blocks.Pulse(417.123, 1e-3, 1e3))
    assert cl.simulate(d)["y"][-1] == pytest.approx(1, rel=1e-5)


def test_pid_forms_and_set_point_weights():
    d = cl.Diagram(until=3)
    d["r"], d["y"] = cl.Step(), blocks.Ramp()
    d["u"] = cl.PID(kc=2, ti=4, td=0.5, filter=0.1, b=0.3, c=0)("r", "y")
    assert error(cl.simulate(d), "u", lambda t: 2 * (0.3 - t) + (t - t**2 / 2) / 2 - (1 - np.exp(-10 * t))) < 1e-5


def test_scenarios_are_separate_runs_whose_metrics_add_up():
    d = step_into("k/(s + 1)", 50, parameters={"k": 1}, scenarios={"a": {}, "b": {"k": 3, "until": 40}})
    result = cl.simulate(d)
    assert result.metrics["y"].iae == pytest.approx(49 + 3 * 39)
    assert result.scenarios["b"].t[-1] == pytest.approx(40)
    assert cl.simulate(d, scenario="b", parameters={"k": 2}).metrics["y"].iae == pytest.approx(78)


@pytest.mark.parametrize(
    "options", [{"dt": 1e-12}, {"sample": 1e-12}, {"until": -1}, {"dt": math.nan}, {"tolerance": 0}]
)
def test_impossible_options_are_refused_at_once(options):
    with pytest.raises(cl.CrossloopError, match=next(iter(options))):
        cl.simulate(step_into("1/(s + 1)", 10), **options)


def test_a_fast_loop_inside_a_long_run():
    """Steps far longer than the delay hide a loop whose open-loop gain over a step is 1e8."""
    result = cl.simulate(loop(cl.PID(kp=5e4, ki=50), "exp(-0.01s)/(1000s + 1)", 20_000), record=["y"])
    times = np.linspace(0, 0.3, 31)
    exact = sum(-((-50 * np.maximum(times - 0.01 * n, 0)) ** n) / math.factorial(n) for n in range(1, 31))
    assert result.at(times)["y"] == pytest.approx(exact, abs=1e-5)


def test_a_burst_with_no_area_is_not_stepped_over():
    d = cl.Diagram(until=100, record=["y"])
    d["y"] = cl.Delay(math.pi)(cl.TF("s^6/(s + 1000)^6")(cl.Step(1)))
    assert cl.simulate(d).at(1 + math.pi)["y"] == pytest.approx(1, abs=1e-5)


def test_a_very_narrow_pulse_keeps_its_area_or_warns():
    d = cl.Diagram(until=1000, record=["y"], parameters={"width": 1e-6})
    d["y"] = cl.Integrator()(blocks.Pulse(0, "width", "1 / width"))
    d["late"] = cl.Delay(math.pi)("y")
    assert cl.simulate(d)["y"][-1] == pytest.approx(1, rel=1e-5)
    with pytest.warns(cl.CrossloopWarning, match="too long for its shortest"):
        assert cl.simulate(d, parameters={"width": 1e-11}).error_estimate > 1e-3


def test_rounding_does_not_add_up_in_a_long_run():
    assert cl.simulate(step_into("s/(s + 1)", 1e9)).metrics["y"] == pytest.approx((1, 0.5, 1), rel=1e-5)


def test_a_cancelled_unstable_pole_is_not_silent():
    with pytest.warns(cl.CrossloopWarning, match="rounding errors grow"):
        cl.simulate(step_into("(1 - exp(1) exp(-s))/(s - 1)", 35))
