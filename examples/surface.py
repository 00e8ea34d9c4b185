"""A band for a surface. Usage: surface.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxband as jb


def surface(x: np.ndarray) -> np.ndarray:
    return np.sin(5 * x[..., 0]) * np.cos(4 * x[..., 1])


rng = np.random.default_rng(0)
x = rng.random((2000, 2))
y = surface(x) + rng.normal(0, 0.15, len(x))
space = jb.BandLimited(cutoff=(0.8, 0.65), amplitude=1.2, domain=[(0, 1), (0, 1)])
band = jb.fit(x, y, space, noise=jb.Gaussian())

figure = plt.figure(figsize=(9, 6.5), layout="constrained")
maps, below = figure.subfigures(2, height_ratios=(2, 1))
jb.plot(band, maps.subplots(1, 2), xlabel="x1", ylabel="x2")
ax = below.subplots()
line = np.column_stack([np.linspace(0, 1, 200), np.full(200, 0.2)])
lower, upper = band(line)
ax.fill_between(line[:, 0], lower, upper, alpha=0.3, label="band")
ax.plot(line[:, 0], surface(line), "k--", linewidth=1, label="true surface")
ax.set_xlabel("x1, at x2 = 0.2")
ax.legend()
figure.savefig(sys.argv[1], dpi=100)
print(f"slice inside the band: {np.all((lower <= surface(line)) & (surface(line) <= upper))}")
