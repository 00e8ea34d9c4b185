"""A small study, which the tests run in other processes and compare with their own."""

import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxband as jb

SPACE = jb.BandLimited(1.0)
QUERIES = np.linspace(-0.1, 1, 1001).reshape(7, 143)


def study(trials, **options):
    return jb.coverage(SPACE, 60, trials, confidence=0.3, m=20, points=32, **options)


def band():
    return jb.fit([0.1, 0.5, 0.7], [0.3, -0.2, 0.1], SPACE, jb.Noiseless())


def main(mode, path, port=None, rank=None):
    jax.config.update("jax_enable_x64", True)
    if mode == "endless":
        study(1_000_000, checkpoint=path)
    if mode == "distributed":
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(address, 2, int(rank), coordinator_bind_address=address)
        bad = Path(path).with_name("bad.npz")
        if rank == "0":
            bad.write_text("notes")
        with pytest.raises(
            ValueError, match="not a checkpoint" if rank == "0" else "first process"
        ):
            study(9, checkpoint=bad)
    # The second call resumes from the first one's checkpoint.
    for trials in (9, 21):
        result = study(trials, checkpoint=Path(path).with_suffix(".checkpoint"))
    bounds = band()(QUERIES, devices=jax.devices())
    np.savez(
        path,
        covered=result.covered,
        widths=result.widths,
        bounds=bounds,
        devices=jax.device_count(),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
