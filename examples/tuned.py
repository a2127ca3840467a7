"""The papers' own controllers, tuned for the least set-point IAE at no less robustness (Wang's gamma).

python examples/tuned.py prints the table, and with --save rewrites the diagrams in examples/tuned.
"""

import sys
import time
from pathlib import Path

import crossloop as cl

HERE = Path(__file__).parent
PRINTED = {
    "vinante_luyben": "wang/vl_wang.toml",
    "wood_berry": "shen/wb_decentralized.toml",
    "ogunnaike_ray": "wang/or_wang.toml",
    "alatiqi": "wang/a2_wang.toml",
}


def full_matrix(decentralized):
    """The same loops, with a PI of zero gains from every other error to every input."""
    d, loops = decentralized.copy(), range(1, len(decentralized.score) + 1)
    for j in loops:
        for i in loops:
            if i != j:
                d[f"c{j}{i}"] = cl.PID(kp=0, ki=0)(f"e{i}")
        d[f"u{j}"] = sum(d[f"c{j}{i}"] for i in loops)
    return d


def main(save):
    for name, file in PRINTED.items():
        printed = cl.load(HERE / file)
        gamma, start = cl.robustness(printed).gamma, time.perf_counter()
        decentralized = cl.tune(printed, gamma=gamma)
        full = cl.tune(full_matrix(decentralized.diagram), gamma=gamma)
        shares = [result.after.cost / decentralized.before.cost for result in (decentralized, full)]
        print(
            f"{name:15} decentralized {shares[0]:.3f}  full matrix {shares[1]:.3f}  {time.perf_counter() - start:.0f} s"
        )
        for form, result in (("decentralized", decentralized), ("full", full)) if save else ():
            result.diagram.name = f"{printed.name.split(',')[0]}, {form} PI tuned at the printed robustness"
            cl.save(result.diagram, HERE / "tuned" / f"{name}_{form}.toml")


if __name__ == "__main__":
    main("--save" in sys.argv)
