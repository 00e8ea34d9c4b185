"""Time and memory to read ten million CSV rows, against pandas, each in a fresh process."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from jaxband._tables.options import ReadOptions
from jaxband._tables.table import read_table

from .common import header, peak_bytes, row

ROWS, PART = 10_000_000, 100_000


def write(path: Path, form: str) -> None:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 10, PART), "y": rng.normal(size=PART)})
    if form != "17 digits":
        frame = frame.round(6)
    if form == "1% missing":
        frame.loc[::100, "y"] = np.nan
    if form == "ISO dates":
        frame["x"] = pd.date_range("2024-01-01", periods=PART, freq="s")
    text = frame.to_csv(index=False, header=False)
    with path.open("w") as stream:
        stream.writelines(["x,y\n", *[text] * (ROWS // PART)])


def measure(reader: str, path: str) -> list[float]:
    """Seconds, and the growth of the peak memory. Both sides have made the same imports."""
    before, begun = peak_bytes(), time.perf_counter()
    if reader == "pandas":
        pd.read_csv(path)
    else:
        read_table(path, ReadOptions())
    return [time.perf_counter() - begun, (peak_bytes() - before) / 1e6]


def main() -> None:
    header("file", "MB", "seconds", "pandas", "ratio", "MB of memory", "pandas", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for form in ("6 decimals", "17 digits", "1% missing", "ISO dates"):
            write(path, form)
            lines = [
                [sys.executable, "-m", "benchmarks.reading", r, path] for r in ("own", "pandas")
            ]
            runs = [[json.loads(subprocess.check_output(line)) for line in lines] for _ in range(3)]
            times, memory = np.median(runs, axis=0).T.tolist()
            size = path.stat().st_size / 1e6
            row(form, size, *times, times[0] / times[1], *memory, memory[0] / memory[1])


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:]))) if len(sys.argv) > 1 else main()
