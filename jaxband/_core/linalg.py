"""Factorisations of one matrix each, for use under `vmap`. The only LAPACK calls in jaxband.

On a CPU, `vmap` turns them into a loop. The batched kernels of jaxlib 0.10 wait on the thread
pool that they run in, so as many at once as there are cores deadlock the process. The
derivative rules use matrix products alone, so that they batch and transpose freely.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap
from jax.lax import linalg, stop_gradient

from . import platforms
from .numerics import Scalar, epsilon, norm, precise


def _whole(size: int, batched: Sequence[bool], arrays: Sequence[Array]) -> tuple[Array, ...]:
    """Each array as one stack of matrices, repeated if it is not batched."""
    return tuple(
        (array if mapped else jnp.broadcast_to(array, (size, *array.shape))).reshape(
            -1, *array.shape[-2:]
        )
        for array, mapped in zip(arrays, batched, strict=True)
    )


def _looped_on_cpu(
    function: Callable[..., Any], elsewhere: Callable[..., Any] | None = None
) -> Callable[..., Any]:
    """Make `vmap` of a function a loop on a CPU. Other devices run `elsewhere`, if it is given."""

    @custom_vmap
    def stacked(arrays: Sequence[Array]) -> Any:
        return jax.lax.map(lambda row: function(*row), arrays)

    @stacked.def_vmap
    def flatten(size: int, batched: Any, arrays: Any) -> Any:
        """Nested batches make one loop."""
        results = stacked(_whole(size, batched[0], arrays))
        unstacked = jax.tree.map(
            lambda result: result.reshape(size, -1, *result.shape[1:]), results
        )
        return unstacked, jax.tree.map(lambda _: True, results)

    looped = custom_vmap(function)

    @looped.def_vmap
    def stack(size: int, batched: Sequence[bool], *arrays: Array) -> Any:
        results = stacked(_whole(size, batched, arrays))
        return results, jax.tree.map(lambda _: True, results)

    @jax.jit
    @functools.wraps(function)
    def wrapper(*arrays: Array) -> Any:
        return platforms.choose(*stop_gradient(arrays), cpu=looped, default=elsewhere or function)

    return wrapper


@_looped_on_cpu
def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and the eigenvectors of a symmetric matrix. No derivative."""
    vectors, values = linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


@_looped_on_cpu
def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The full singular value decomposition (U, s, Vᵀ). No derivative."""
    left, singular, right = linalg.svd(matrix)
    return left, singular, right


@_looped_on_cpu
def _divide(matrix: Array, factor: Array) -> Array:
    return linalg.triangular_solve(factor, matrix)


@jax.custom_jvp
def divide(matrix: Array, factor: Array) -> Array:
    """matrix factor⁻¹ for an upper triangular factor, by a backward-stable solve."""
    return _divide(matrix, factor)


@divide.defjvp
@precise
def _divide_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    quotient = divide(*primals)
    return quotient, (tangents[0] - quotient @ tangents[1]) @ upper_inverse(primals[1])


def upper_inverse(factor: Array) -> Array:
    """The inverse of an upper triangular matrix."""
    return divide(jnp.eye(len(factor)), factor)


@_looped_on_cpu
def _cholesky(matrix: Array) -> tuple[Array, Array]:
    factor = linalg.cholesky(matrix, symmetrize_input=False).T
    return factor, linalg.triangular_solve(factor, jnp.eye(len(matrix), dtype=matrix.dtype))


@jax.custom_jvp
def cholesky(matrix: Array) -> tuple[Array, Array]:
    """Upper triangular R with RᵀR = matrix, and R⁻¹. NaN unless positive definite."""
    factor, inverse = _cholesky(matrix)
    return factor, inverse


@cholesky.defjvp
@precise
def _cholesky_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    factor, inverse = cholesky(*primals)
    whitened = inverse.T @ tangents[0] @ inverse
    half = jnp.triu(whitened) * (1 - jnp.eye(len(factor)) / 2)
    return (factor, inverse), (half @ factor, -inverse @ half)


@precise
def qr_by_products(matrix: Array) -> tuple[Array, Array]:
    """Reduced QR without `orgqr`, which cuSOLVER does not batch.

    The product of the reflections is I − V T Vᵀ, where T⁻¹ is VᵀV above the diagonal and 1/τ on it.
    """
    packed, tau = jnp.linalg.qr(matrix, mode="raw")
    packed, used = packed.T, tau != 0
    eye = jnp.eye(len(matrix), len(tau), dtype=matrix.dtype)
    vectors = jnp.where(used[None], jnp.tril(packed[:, : len(tau)], -1) + eye, 0)
    coupling = jnp.triu(vectors.T @ vectors, 1) + jnp.diag(1 / jnp.where(used, tau, 1))
    solved = linalg.triangular_solve(coupling, vectors[: len(tau)].T, left_side=True)
    return eye - vectors @ solved, jnp.triu(packed[: len(tau)])


def _lapack_qr(matrix: Array) -> tuple[Array, Array]:
    q, r = linalg.qr(matrix, full_matrices=False)
    return q, r


_qr = _looped_on_cpu(_lapack_qr, qr_by_products)


@jax.custom_jvp
def qr(matrix: Array) -> tuple[Array, Array]:
    """Reduced QR of a tall matrix, with a nonnegative diagonal.

    The derivative stays finite at columns that are dependent to rounding error.
    """
    q, r = _qr(matrix)
    sign = jnp.where(jnp.diagonal(r) < 0, -1.0, 1.0)
    return q * sign, r * sign[:, None]


@qr.defjvp
@precise
def _qr_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    q, r = qr(primals[0])
    dependent = jnp.diagonal(r) <= 8 * epsilon() * norm(r, 0)
    scaled = tangents[0] @ upper_inverse(r + jnp.diag(jnp.where(dependent, 1.0, 0.0)))
    inner = q.T @ scaled
    spin = jnp.tril(inner, -1) - jnp.tril(inner, -1).T
    return (q, r), (q @ (spin - inner) + scaled, (inner - spin) @ r)


def ridge_qr(matrix: Array, ridge: Scalar) -> tuple[Array, Array]:
    """(B, R) with matrix = B R and RᵀR = matrixᵀmatrix + ridge² I."""
    q, r = qr(jnp.concatenate([matrix, ridge * jnp.eye(matrix.shape[1])]))
    return q[: len(matrix)], r
