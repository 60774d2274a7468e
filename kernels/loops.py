"""Scalar loops that run at the speed of C on a CPU, and the choice of a kernel by platform.

XLA's CPU runtime dispatches each operation of a loop body on its own, which dwarfs scalar work. `one_kernel` has
it compile a whole function, loops included, into one routine instead. Code inside must keep these rules:

- No `sort` and no `scatter`. Use `put`, `scatter` and `sorting.order` in their place.
- XLA copies an array that a loop step both reads and writes, unless the write depends on every read. So write
  first and read afterwards, or do the reading in an inner loop that only returns what to write.

Large operations inside, such as a pad of 100,000 values, also need the engine's `CPU_OPTIONS`. Public kernels are
compiled without those, so they keep such operations outside.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.scheduling_groups import xla_metadata_call
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

T = TypeVar("T")
Real = Float[Array, ""]
Index = Int[Array, ""]
Flag = Bool[Array, ""]
LARGEST = 2**31 - 1


def one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """`function` as a single CPU routine. Under `vmap` it runs once for each row."""
    # XLA aborts if such a routine has a parameter that nothing reads. The inner call reads them all.
    inner = xla_metadata_call(function, inlineable="false")
    return sequential_vmap(xla_metadata_call(inner, xla_cpu_small_call="true", inlineable="false"))


def by_platform(*arguments: Any, cpu: Callable[..., T], accelerator: Callable[..., T]) -> T:
    """Run the scalar form of a kernel on a CPU and its parallel form elsewhere."""
    return lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)


def at(array: Shaped[Array, "n *rest"], index: ArrayLike) -> Shaped[Array, "*rest"]:
    """One row. An index out of range is clamped."""
    return lax.dynamic_index_in_dim(array, jnp.asarray(index), 0, keepdims=False, allow_negative_indices=False)


def put(array: Shaped[Array, "n *rest"], index: ArrayLike, value: ArrayLike) -> Shaped[Array, "n *rest"]:
    """The array with one row replaced, in place where XLA can. An index out of range is clamped."""
    row = jnp.asarray(value).astype(array.dtype)
    return lax.dynamic_update_index_in_dim(array, row, jnp.asarray(index), 0, allow_negative_indices=False)


def take(array: Shaped[Array, "n *rest"], indices: Int[Array, "*some"]) -> Shaped[Array, "*some_and_rest"]:
    """Many rows, without the cost of wrapping negative indices."""
    return array.at[indices].get(mode="clip", wrap_negative_indices=False)


def choose(condition: Flag, chosen: T, otherwise: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def repeat(start: ArrayLike, stop: ArrayLike, body: Callable[[Index, T], T], carry: T) -> T:
    """`lax.fori_loop` with a 32-bit counter, always as a plain `while`: the cheapest form to trace."""
    first, last = jnp.asarray(start, jnp.int32), jnp.asarray(stop, jnp.int32)
    return lax.while_loop(lambda c: c[0] < last, lambda c: (c[0] + 1, body(c[0], c[1])), (first, carry))[1]


def _scatter_in_turn(
    base: Shaped[Array, " n"], indices: Int[Array, " m"], values: Shaped[Array, " m"]
) -> Shaped[Array, " n"]:
    return repeat(0, len(indices), lambda i, out: put(out, at(indices, i), at(values, i)), base)


@jax.jit
def scatter(base: Shaped[Array, " n"], indices: Int[Array, " m"], values: Shaped[Array, " m"]) -> Shaped[Array, " n"]:
    """`base.at[indices].set(values)`. A row that is written twice is undefined, so it can only serve as a bin."""
    return by_platform(base, indices, values, cpu=_scatter_in_turn, accelerator=lambda b, i, v: b.at[i].set(v))


def inverse(permutation: Int[Array, " n"]) -> Int[Array, " n"]:
    """Where each value of a permutation stands."""
    return scatter(jnp.zeros_like(permutation), permutation, jnp.arange(len(permutation), dtype=permutation.dtype))


@jax.jit(static_argnums=0)
def running(combine: Callable[[Array, Array], Array], values: Shaped[Array, " n"]) -> Shaped[Array, " n"]:
    """The running sum, minimum or maximum, for `lax.add`, `lax.min` or `lax.max`."""

    def in_turn(values: Shaped[Array, " n"]) -> Shaped[Array, " n"]:
        def step(i: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total = combine(carry[0], at(values, i))
            return total, put(carry[1], i, total)

        return repeat(1, len(values), step, (values[0], jnp.full_like(values, values[0])))[1]

    return by_platform(values, cpu=in_turn, accelerator=lambda v: lax.associative_scan(combine, v))


def as_bits(values: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Non-negative floats as integers in the same order. CPUs vectorise an integer minimum, not a float one."""
    return lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)


def from_bits(bits: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Undo `as_bits`."""
    return lax.bitcast_convert_type(bits, jnp.float32)


def first(mask: Bool[Array, " n"]) -> Index:
    """The first true index, or n."""
    return jnp.where(mask, jnp.arange(len(mask), dtype=jnp.int32), len(mask)).min()


def least(values: Float[Array, " n"]) -> Index:
    """`argmin` of non-negative floats, several times faster on a CPU."""
    bits = as_bits(values)
    return first(bits == bits.min())


def count(mask: Bool[Array, "*shape"]) -> Index:
    """How many are true."""
    return mask.sum(dtype=jnp.int32)
