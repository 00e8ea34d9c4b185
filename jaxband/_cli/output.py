"""What the command writes: tables, JSON and pictures."""

import argparse
import contextlib
import datetime as dt
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tqdm import tqdm

from .._band.band import Band, is_pointwise, record_of
from .._base import checks, dates
from .._base.space import box_of, zone_of
from .._core import grid
from .._core.atomic import atomic_write
from .._core.extras import require
from .._tables.labels import csv_cell
from .._tools.caption import Caption
from .._tools.plot import compose, new_axes
from .._tools.plot_maps import is_surface
from .._tools.plot_options import Options
from .asking import Reply, replies

_MOST_POINTS = 50_000_000
_MOST_SITES = 100
_BLOCK = 50_000
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")

Parts = dict[str | None, tuple[Band, np.ndarray]]
"""Each band with its points, under its name if there are several."""


def check_output_flags(args: argparse.Namespace, dimension: int) -> None:
    """Refuse now what would otherwise fail after the fit."""
    if args.points is not None and checks.count("--points", args.points, 2) > _MOST_POINTS:
        raise ValueError(f"--points must be at most {_MOST_POINTS:,}.")
    if args.plot:
        if Path(args.plot).suffix[1:].lower() not in _PICTURES:
            raise ValueError(f"--plot {args.plot} must end in one of {', '.join(_PICTURES)}.")
        if dimension > 2:
            raise ValueError("--plot draws one or two axes: drop it.")
        require("matplotlib", "plot")


@contextlib.contextmanager
def destination(path: str | None) -> Iterator[BinaryIO]:
    """Open the file for an atomic write, or standard output for None and "-"."""
    if path is None or path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_write(path) as stream:
            yield stream


def _finite(value: Any) -> Any:
    """Replace infinities and NaN by None, since JSON has neither."""
    if isinstance(value, dict):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: str | None, document: dict[str, Any]) -> None:
    """Write one line of strict JSON."""
    with destination(path) as stream:
        stream.write(json.dumps(_finite(document), allow_nan=False).encode() + b"\n")


def grid_points(band: Band, points: int | None) -> np.ndarray:
    """About `points` evenly spaced inputs, as numbers."""
    record = record_of(band)
    box, detail, asked = record.box, record.detail, points
    if points is None:
        points = max(200, int(8 * detail[0])) if box.dimension == 1 else 1000
    side = max(2, round(points ** (1 / box.dimension)))
    x = np.asarray(box.restore(grid.spread(side, points, box.dimension)))
    # Whole seconds read better, where they are fine enough.
    whole = box.dated and box.half[0] > 10 * side
    x = x.round().clip(box.lower, box.upper) if whole else x
    breaks = record.breaks
    if asked is None and record.result.straight:
        return np.asarray(breaks)
    if asked is None and 0 < len(breaks) <= _MOST_SITES:  # The band is narrowest at a few sites.
        return np.union1d(x, breaks[(box.lower[0] <= breaks) & (breaks <= box.upper[0])])
    return x


def _columns(band: Band, x: np.ndarray) -> dict[str, list[Any]]:
    box = box_of(band.space)
    inputs = (
        {f"x{k}": column.tolist() for k, column in enumerate(x.T, 1)}
        if x.ndim > 1
        else {"x": x.tolist()}
    )
    if box.dated:
        zone, moments = zone_of(band.space), dates.from_seconds(x).tolist()
        if zone is not None:
            moments = [moment.replace(tzinfo=dt.UTC).astimezone(zone) for moment in moments]
        inputs["x"] = [moment.isoformat().replace("+00:00", "Z") for moment in moments]
    lower, upper = np.asarray(band(x)).tolist()
    return inputs | {
        "lower": lower,
        "estimate": np.asarray(band.estimate(x)).tolist(),
        "upper": upper,
    }


def _document(
    band: Band, x: np.ndarray, report: dict[str, Any], answers: list[Reply]
) -> dict[str, Any]:
    facts = {"status": band.status.name, "confidence": band.confidence, "summary": band.summary()}
    box = box_of(band.space)
    if unit := "s" if box.kind == dates.DURATIONS else box.unit:
        facts["x_unit"] = unit
    asked = {"answers": [each.facts for each in answers]} if answers else {}
    return facts | {"pointwise": is_pointwise(band)} | report | asked | _columns(band, x)


def _write_table(args: argparse.Namespace, parts: Parts) -> None:
    """Write the bands as CSV. If they have names, those go in a first column, `group`."""
    total, hidden = sum(len(x) for _, x in parts.values()), True if args.quiet else None
    with (
        destination(args.output) as stream,
        tqdm(total=total, unit="point", delay=2, disable=hidden) as bar,
    ):
        for index, (name, (band, x)) in enumerate(parts.items()):
            for start in range(0, len(x), _BLOCK):
                columns = _columns(band, x[start : start + _BLOCK])
                label, heading = ("", "") if name is None else (f"{csv_cell(name)},", "group,")
                rows = zip(*columns.values(), strict=True)
                lines = [label + ",".join(map(str, row)) for row in rows]
                if start == index == 0:
                    lines.insert(0, heading + ",".join(columns))
                stream.write("\n".join(lines).encode() + b"\n")
                bar.update(len(columns["lower"]))


def _write_answers(args: argparse.Namespace, parts: Parts, texts: list[str]) -> None:
    """Write the table and the answers to --ask, which replace a table on standard output."""
    if not texts or args.output not in (None, "-"):
        _write_table(args, parts)
    with destination(None) as stream:
        stream.write("".join(f"{text}\n" for text in texts).encode())


def write_band(args: argparse.Namespace, band: Band, x: np.ndarray, report: dict[str, Any]) -> None:
    """Write the table or the JSON, with the answers to --ask."""
    answers = replies(args, band)
    if args.json:
        write_json(args.output, _document(band, x, report, answers))
    else:
        _write_answers(args, {None: (band, x)}, [each.text for each in answers])


def failure_report(band: Band, report: dict[str, Any]) -> dict[str, Any]:
    """What the JSON says in the place of a band that failed."""
    return {"status": band.status.name, "summary": band.summary()} | report


def write_bands(args: argparse.Namespace, groups: dict[str, tuple[Band, dict[str, Any]]]) -> None:
    """As `write_band`, for named bands with their reports. One that failed has no rows."""
    parts: Parts = {}
    documents, texts = {}, []
    for name, (band, report) in groups.items():
        if not band.ok:
            documents[name] = failure_report(band, report)
            continue
        try:
            answers = replies(args, band)
        except ValueError as error:
            raise ValueError(f"For {args.by} = {name}: {error}") from None
        parts[name] = band, grid_points(band, args.points)
        texts += [f"{args.by} = {name}: {each.text}" for each in answers]
        if args.json:
            documents[name] = _document(*parts[name], report, answers)
    if args.json:
        write_json(args.output, {"groups": documents})
    else:
        _write_answers(args, parts, texts)


def _labels(band: Band, xlabel: str, ylabel: str) -> tuple[str, str]:
    return f"{xlabel}, folded into one cycle" if box_of(band.space).axis.repeats else xlabel, ylabel


def draw(
    path: str,
    bands: Band | dict[str, Band],
    caption: Caption,
    labels: tuple[str, str] = ("x", "y"),
    yerr: np.ndarray | None = None,
    difference: Band | None = None,
    season: Band | None = None,
    remark: str = "",
) -> None:
    """Save the picture. A difference, with its `remark`, and a season each get a panel below."""
    new_figure, (xlabel, ylabel) = require("matplotlib.figure", "plot").Figure, labels
    first = next(iter(bands.values())) if isinstance(bands, dict) else bands
    nested = {name: [band] for name, band in bands.items()} if isinstance(bands, dict) else [bands]
    heights = [3, *(2 for panel in (difference, season) if panel is not None)]
    if is_surface(first):
        axes = [new_axes(new_figure, first)]
    else:
        figure = new_figure((8, 2.5 + 2 * len(heights)), layout="constrained")
        axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    main: tuple[str | None, str] = _labels(first, xlabel, ylabel)
    below = Caption(warns=caption.warns)  # No text, but the same doubt about the level.
    if difference is not None:
        axes[1].sharex(axes[0])
        axes[0].tick_params(labelbottom=False)
        main = None, ylabel
    figure = compose(axes[0], nested, caption, main, Options(yerr=yerr)).figure
    if difference is not None and isinstance(bands, dict):
        names = _labels(first, xlabel, " − ".join(bands))
        compose(axes[1], [difference], below._replace(text=remark), names, Options(color="0.25"))
    if season is not None:
        names = _labels(season, xlabel, "the season,\nat the mean level")
        compose(axes[-1], [season], below, names, Options(color="C2"))
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)
