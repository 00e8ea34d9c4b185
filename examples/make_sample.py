"""Write a sample file: a curve whose noise grows along x. Usage: make_sample.py OUT.csv"""

import sys

import numpy as np

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, 400)
y = np.sin(2 * x) + 0.5 * np.cos(0.7 * x) + rng.laplace(0, 0.04 + 0.05 * x)
np.savetxt(sys.argv[1], np.column_stack([x, y]), "%.5f", ",", header="time,signal", comments="")
