"""Real plants: a nonlinear model with limited pumps, windup, manual mode and a Smith predictor.

The quadruple tank is Johansson's (IEEE Transactions on Control Systems Technology 8(3), 2000), in its minimum-phase
setting. The lag of the level transmitters is our addition: multi-scale control needs a second mode in each loop.
The model is trimmed, linearized for three design methods, and then put back into each of their schemes.
"""

import crossloop as cl
from crossloop import PID, Step, blocks, design, exp, s

TANKS = cl.Equations(
    inputs=["v1", "v2"],
    states={"h1": 12, "h2": 12, "h3": 2, "h4": 2, "level1": 6, "level2": 6},
    let={f"q{i}": f"a{i} sqrt(2 g max(h{i}, 0))" for i in (1, 2, 3, 4)},
    derivatives={
        "h1": "(q3 - q1 + gamma1 k1 v1) / A1",
        "h2": "(q4 - q2 + gamma2 k2 v2) / A2",
        "h3": "((1 - gamma2) k2 v2 - q3) / A3",
        "h4": "((1 - gamma1) k1 v1 - q4) / A4",
        "level1": "(0.5 h1 - level1) / lag",
        "level2": "(0.5 h2 - level2) / lag",
    },
    outputs={"level1": "level1", "level2": "level2"},
)
PARAMETERS = {
    **{"A1": 28, "A2": 32, "A3": 28, "A4": 32},  # cm^2
    **{"a1": 0.071, "a2": 0.057, "a3": 0.071, "a4": 0.057},  # cm^2
    **{"g": 981, "k1": 3.33, "k2": 3.35, "gamma1": 0.7, "gamma2": 0.6},  # cm/s^2, cm^3/(V s), shares
    "lag": 4,  # s
}
PUMPS = [(-3, 2), (-3, 2)]  # 0 to 5 V, as changes from 3 V


def tank_schemes():
    point = cl.linearize(TANKS, inputs={"v1": 3, "v2": 3}, parameters=PARAMETERS)
    schemes = {
        "tank_decentralized": design.simc(point.plant, limits=PUMPS, until=400),
        "tank_inverted": design.inverted_decoupling(point.plant, limits=PUMPS, until=400),
        "tank_icd_msc": design.icd_msc(point.plant, limits=PUMPS, until=400),
    }
    for key, scheme in schemes.items():
        d = schemes[key] = point.into(scheme)
        d.name, d.time_unit = f"Nonlinear quadruple tank, {scheme.name}", "s"
        d.scenarios = {"r1": {"r1": 1.5}, "r2": {"r2": 1.5}}  # 3 cm, enough to drive a pump to its limit
    return schemes


def pi_loop(name, **options):
    d = cl.Diagram(name, until=80, record=["r", "y", "u"], score=["e"], **options)
    d["r"] = Step()
    d["e"] = d["r"] - d["y"]
    d["u"] = PID(kc=3, ti=5)(d["e"])
    d["y"] = exp(-s) / (10 * s + 1) * d["u"]
    return d


def windup():
    """One limited loop, with each way of treating the integral."""
    ways = {
        "windup": ("The integral winds up", {}),
        "back_calculation": ("Anti-windup by back-calculation", {"tracking_time": 2}),
        "clamping": ("Anti-windup by clamping", {"clamping": True}),
    }
    loops = {key: pi_loop(name) for key, (name, _) in ways.items()}
    for key, (_, options) in ways.items():
        loops[key]["u"] = PID(kc=3, ti=5, limits=[0, 1.2], **options)
    return loops


def bumpless():
    """An operator holds the valve at 0.6 until t = 30. The controller then carries on from there."""
    d = pi_loop("Bumpless transfer from manual")
    d["manual"] = blocks.Pulse(width=30)
    d["operator"] = cl.Constant(0.6)
    d["u"] = PID(kc=3, ti=5)(d["e"], manual=d["manual"], manual_value=d["operator"])
    return d


def smith_predictor():
    """With a perfect model, y follows r as exp(-10s) / (2s + 1)."""
    d = pi_loop("Smith predictor", parameters={"delay": 10})
    d.scenarios = {"matched": {}, "longer delay": {"delay": 11}}
    d["y"] = cl.TF("exp(-delay s) / (10s + 1)")
    d["model"] = 1 / (10 * s + 1) * d["u"]
    d["delayed"] = cl.Delay(10)(d["model"])
    d["predicted"] = d["e"] + d["delayed"] - d["model"]
    d["u"] = PID(kc=5, ti=10)(d["predicted"])
    return d


def diagrams():
    return {**tank_schemes(), **windup(), "bumpless": bumpless(), "smith_predictor": smith_predictor()}


if __name__ == "__main__":
    for diagram in diagrams().values():
        print(f"IAE {sum(m.iae for m in cl.simulate(diagram).metrics.values()):8.3f}  {diagram.name}")
