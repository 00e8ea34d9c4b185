"""The standard setting in plain NumPy: the paper's test functions and their data."""

import numpy as np

ETA, TAIL = 30.0, 0.1
GRID = np.linspace(0, 1, 201)
SIGMA = 0.354

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(100)


def kernel(a, b):
    return ETA / np.pi * np.sinc(ETA / np.pi * np.subtract.outer(a, b))


class Curve:
    """20 kernel sections with uniform weights, scaled into the class or redrawn."""

    def __init__(self, rng):
        self.tail = np.inf
        while self.tail > TAIL:
            self.centers, self.weights = rng.random(20), rng.uniform(-1, 1, 20)
            self.weights /= max(1, 1.0001 * np.abs(self(np.linspace(0, 1, 2001))).max())
            self.energy = self.weights @ kernel(self.centers, self.centers) @ self.weights
            self.tail = self.energy - _WEIGHTS @ self((_NODES + 1) / 2) ** 2 / 2

    def __call__(self, x):
        return kernel(np.asarray(x, float), self.centers) @ self.weights


def laplace(rng, x):
    return rng.laplace(0, 0.25, len(x))


def exponential(rng, x):
    return rng.exponential(0.25, len(x)) - 0.25


def hidden_wave(rng, x):
    """Laplace noise plus a sinusoid at 1.5 times the cutoff."""
    return laplace(rng, x) + 0.3 * np.sin(1.5 * ETA * x + rng.uniform(0, 2 * np.pi))


def normal(sd):
    return lambda rng, x: rng.normal(0, sd, len(x))


def uniform(rng, n):
    return rng.random(n)


def gapped(rng, n):
    """No inputs in (0.35, 0.7) but one."""
    x = 0.65 * rng.random(n - 1)
    return np.append(np.where(x > 0.35, x + 0.35, x), 0.5)


def data(seed, n=300, noise=laplace, inputs=uniform):
    rng = np.random.default_rng(seed)
    curve, x = Curve(rng), inputs(rng, n)
    return x, curve(x) + noise(rng, x), curve


def width(bounds):
    return float(np.median(np.asarray(bounds[1]) - np.asarray(bounds[0])))
