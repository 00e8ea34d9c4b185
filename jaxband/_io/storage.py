"""Save and load bands. The format is described in docs/files.md.

A file is a zip archive of one JSON tree and its raw arrays. Tags and field names are part of
the format: renaming one needs a new version and a migration in `load`.
"""

import dataclasses
import datetime as dt
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._band import Band
from .._core.atomic import atomic_write
from .._core.box import Box
from .._core.tree import Node, as_static
from .._methods import base as methods
from .._methods import direct, paper
from .._noise import base as noise
from .._noise import bounded, gaussian, groups, invariant
from .._solvers.interior import Polytope
from .._solvers.lens import Lens
from .._spaces import bandlimited, kernel_ball, kernels
from .._spaces.base import Energy
from .._spaces.spectral import SpectralFeatures

VERSION = 1
MAX_BYTES = 2**31
_MAX_TREE_BYTES = 2**22
_TREE = "jaxband.json"
_DTYPES = ("<f4", "<f8", "<i4", "<i8", "|b1")

_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(Band, Box, Energy, SpectralFeatures, Lens, Polytope),
        *(bandlimited.PaleyWiener, bandlimited.BandLimited, bandlimited.MultiBand),
        *(kernel_ball.KernelBall, kernel_ball.KernelFeatures),
        *(kernels.SquaredExponential, kernels.Matern),
        *(noise.Sample, noise.Level, noise.ConfidenceSet),
        *(invariant.Symmetric, invariant.Exchangeable, invariant.Invariant),
        *(gaussian.Gaussian, gaussian.SubGaussian, bounded.Bounded, bounded.Noiseless),
        *(groups.SignFlips, groups.Permutations, groups.SignedPermutations),
        *(groups.Rotations, groups.MatrixGroup),
        *(methods.Outcome, methods.Anchors, direct.Direct, direct.DirectRegion, direct.Tube),
        *(paper.Refined, paper.Original, paper.NormRegion),
    )
}


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        arrays.append(np.asarray(value, value.dtype.newbyteorder("<")))
        return {"array": len(arrays) - 1, "dtype": arrays[-1].dtype.str, "shape": value.shape}
    if isinstance(value, dt.datetime):
        return {"date": value.isoformat()}
    if _CLASSES.get(type(value).__name__) is type(value):
        fields = {
            f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
        }
        return {"type": type(value).__name__, "fields": fields}
    if callable(value) and not isinstance(value, Node):
        return {"function": True}
    raise ValueError(f"A band that holds a {type(value).__name__} cannot be saved.")


def save(band: Band, path: str | os.PathLike[str]) -> None:
    """The body of `Band.save`."""
    arrays: list[np.ndarray] = []
    tree = {"version": VERSION, "band": _encode(band, arrays)}
    if sum(array.nbytes for array in arrays) > MAX_BYTES - _MAX_TREE_BYTES:
        raise ValueError(f"This band holds more than {MAX_BYTES:,} bytes, the limit for a file.")
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_TREE), json.dumps(tree))
        for index, array in enumerate(arrays):
            archive.writestr(zipfile.ZipInfo(f"{index}.bin"), array.tobytes())


def _not_saved(*_: Any) -> Any:
    raise ValueError("A function of your own is not saved with a band: build the object again.")


class _Refusal(ValueError):
    """An error that already names its cause."""


def _decode(value: Any, archive: zipfile.ZipFile, function: Callable[[], Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, archive, function) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        if value["dtype"] not in _DTYPES:
            raise ValueError(f"dtype {value['dtype']!r}")
        data = archive.read(f"{value['array']}.bin")
        return np.frombuffer(data, value["dtype"]).reshape(value["shape"]).copy()
    if "date" in value:
        return dt.datetime.fromisoformat(value["date"])
    if "function" in value:
        return function()
    cls = _CLASSES[value["type"]]
    fields = {
        # Queries call the kernel. A group's sampler and a density served the fit alone.
        field.name: _decode(
            value["fields"][field.name],
            archive,
            (lambda: _not_saved) if field.name in ("sample", "density") else function,
        )
        for field in dataclasses.fields(cls)
    }
    return cls._assemble(fields) if issubclass(cls, Node) else cls(**fields)


def _read(archive: zipfile.ZipFile, path: Any, kernel: Any) -> Band:
    if _TREE not in archive.namelist():
        raise _Refusal(f"{path} is not a saved jaxband band.")
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES or archive.getinfo(_TREE).file_size > _MAX_TREE_BYTES:
        raise _Refusal(f"{path} is too large for a saved band: it unpacks to {size:,} bytes.")
    tree = json.loads(archive.read(_TREE))
    if tree["version"] > VERSION:
        raise _Refusal(
            f"{path} has format version {tree['version']}, newer than the {VERSION} that this "
            "jaxband reads: upgrade jaxband."
        )

    def own_kernel() -> Any:
        if kernel is None:
            raise _Refusal(
                f"{path} was fitted with a kernel of your own: use load(path, kernel=...)."
            )
        return hashable

    hashable = as_static(kernel)
    band = _decode(tree["band"], archive, own_kernel)
    if not isinstance(band, Band) or not 0 < band.confidence <= 1:
        raise ValueError("no band")
    # Tracing a query checks that all the shapes agree, at no cost in computation.
    with jax.enable_x64(band._dtype == np.float64):
        middle = band.space._box.restore(np.zeros((1, band.space._box.dimension)))
        jax.eval_shape(lambda band: (band(middle), band.estimate(middle)), band)
        features = band._sample.features
        if kernel is not None and not getattr(features, "matches_kernel", lambda: False)():
            raise _Refusal(f"kernel is not the one that {path} was fitted with.")
    tube = getattr(band._outcome.region, "tube", None)
    if tube is not None:
        count = math.prod(cells + 1 for cells in tube.cells)
        if {len(tube.psi), len(tube.lower), len(tube.upper)} != {count}:
            raise ValueError("the tube does not match its grid")
    return band


def load(path: str | os.PathLike[str], kernel: Callable[[Any, Any], Any] | None = None) -> Band:
    """Open a band that `Band.save` wrote. No code is read from the file.

    The band answers in the precision it was fitted in, whatever JAX's setting.

    Args:
        path: The file.
        kernel: The kernel again, if the band's `KernelBall` had a function of your own.

    Raises:
        ValueError: If the file is truncated, damaged, foreign, too large or too new.
    """
    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError(f"{path} is not a saved jaxband band.")
        try:
            with zipfile.ZipFile(stream) as archive:
                return _read(archive, path, kernel)
        except _Refusal:
            raise
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(ValueError, TypeError, LookupError, AttributeError),
        ) as error:
            raise ValueError(f"{path} is truncated or damaged ({error}): save it again.") from error
