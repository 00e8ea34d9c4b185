"""Run a job in fresh processes, on the last release and on this tree. Needs the git history."""

import compileall
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax

RELEASE, NAME = "7d82418", "0.3.0"
ROOT = Path(__file__).parent.parent


class Tree(NamedTuple):
    """A folder with one version of jaxband, beside today's benchmarks."""

    folder: Path

    def run(self, *arguments: Any, **environment: str) -> str:
        """What Python prints for these arguments."""
        inherited = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=inherited | environment,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def job(self, module: str, *arguments: Any) -> Any:
        """The JSON that a benchmark prints last when it is given arguments."""
        return json.loads(self.run("-m", f"benchmarks.{module}", *arguments).splitlines()[-1])


@contextlib.contextmanager
def trees(release: str = RELEASE) -> Iterator[tuple[Tree, Tree]]:
    """The release and this tree, both with their bytecode compiled, as after an installation."""
    with tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, "release"), Path(folder, "tree")
        packed = subprocess.check_output(["git", "archive", release, "jaxband"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(old, filter="data")
        shutil.copytree(ROOT / "jaxband", new / "jaxband")
        for place in (old, new):
            for name in ("benchmarks", "tests"):
                shutil.copytree(ROOT / name, place / name)
        compileall.compile_dir(folder, quiet=1)
        yield Tree(old), Tree(new)


def serve(main: Callable[[], None], job: Callable[..., Any]) -> None:
    """Run a benchmark; or with arguments, the job that `Tree.job` asks it for."""
    if len(sys.argv) == 1:
        main()
    else:
        jax.config.update("jax_enable_x64", True)
        print(json.dumps(job(*sys.argv[1:])))
