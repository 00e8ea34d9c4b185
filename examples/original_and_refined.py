"""The paper's second experiment: the original method against the refined one, Laplace noise."""

from paper_experiments import run

import jaxband as jb
from jaxband.simulate import Errors

METHODS = (jb.Original(d=17), jb.Refined(d=17), jb.Direct())
PANELS = {type(method).__name__: [{"method": method}] for method in METHODS}

if __name__ == "__main__":
    run(__doc__, Errors("laplace", 0.25), PANELS)
