"""Plants and checks for the tests of the decouplers."""

from pathlib import Path

import numpy as np

import crossloop as cl
from crossloop import Plant, analysis, tf

OMEGA = np.geomspace(1e-3, 10, 40)


def example(name):
    return cl.load_plant(Path(__file__).parents[1] / "examples" / "plants" / f"{name}.toml")


def random_plant(seed, n, *, coupling=0.6, time=1.0, plain=False):
    """Lags and delays; unless `plain`, also zero elements, second lags, leads and inverse responses."""
    rng = np.random.default_rng([seed, n])

    def element(i, j):
        gain = rng.choice([-1, 1]) * rng.uniform(0.5, 1) * (1 if i == j else coupling)
        lag, second, lead = time * rng.uniform([6, 1, -2], [14, 4, 3]).round(1)
        g = float(gain) * tf([1], [lag, 1], time * (rng.integers(1, 5) + 3 * (plain and i != j)) / 2)
        forms = [g, g, g * tf([1], [second, 1]), g * tf([lead, 1], [second, 1]), g * (i == j)]
        return g if plain else forms[rng.integers(5)]

    return Plant([[element(i, j) for j in range(n)] for i in range(n)])


def names(stem, d):
    return [f"{stem}{i + 1}" for i in range(len(d.loops.outputs))]


def apparent(d, omega=OMEGA):
    """The diagram's response from the controllers' outputs to the plant's, with the loops open."""
    return analysis.frequency_response(d, names("c", d), names("y", d), omega, opened=names("c", d)).values


def leakage(Q):
    """The largest entry off the diagonal, relative to the largest of its row and column on it."""
    own = abs(Q).diagonal(0, 1, 2)
    return (abs(Q) * (1 - np.eye(Q.shape[1])) / np.maximum(own[:, None], own[..., None])).max()


def elements(d, *stems):
    """The transfer functions of the blocks whose names are one of the stems and digits."""
    blocks = {name: node.block for name, node in d.nodes.items() if name.rstrip("0123456789") in stems}
    return {name: block.transfer(block.resolve(d.parameters)) for name, block in blocks.items()}


def same(g, expected, rel=1e-9):
    return np.allclose(g(1j * OMEGA), tf(expected)(1j * OMEGA), rtol=rel, atol=0)
