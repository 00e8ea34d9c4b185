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


def fanning(rng, x):
    return rng.normal(0, 0.03 + 0.57 * x)


def loud_end(rng, x):
    return rng.normal(0, np.where(x < 0.8, 0.02, 1))


def cauchy(rng, x):
    return 0.1 * rng.standard_cauchy(len(x))


def student(rng, x):
    return 0.2 * rng.standard_t(2, len(x))


def contaminated(rng, x):
    """Gaussian noise of sd 0.1, with 2% of the rows at ±10."""
    far = rng.permutation(len(x)) < len(x) // 50
    return np.where(far, rng.choice([-10, 10], len(x)), rng.normal(0, 0.1, len(x)))


def sentinels(rng, x):
    """Gaussian noise of sd 0.1, with two rows at −9999, one of them at an end."""
    errors = rng.normal(0, 0.1, len(x))
    errors[[x.argmax(), 5]] = -9999
    return errors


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
