"""The paper's first experiment: permutations and exponential noise, at several levels."""

from paper_experiments import run

import jaxband as jb
from jaxband.simulate import Errors

NOISE = jb.Exchangeable(std_bound=0.3)
PANELS = {
    title: [{"noise": NOISE, "method": method, "confidence": level} for level in (0.95, 0.8, 0.5)]
    for title, method in {"Refined": jb.Refined(d=17), "Direct": jb.Direct()}.items()
}

if __name__ == "__main__":
    run(__doc__, Errors("exponential", 0.25), PANELS)
