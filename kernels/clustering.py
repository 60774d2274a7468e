"""Bezdek's fuzzy c-means."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from evojax_wsn.kernels.loops import Index, Real


def memberships(points: Float[Array, "n 2"], centres: Float[Array, "c 2"], fuzziness: Real) -> Float[Array, "n c"]:
    """The memberships that minimise the loss for these centres. Each point's sum to 1."""
    apart = ((points[:, None] - centres[None]) ** 2).sum(axis=-1)
    return jax.nn.softmax(-jnp.log(apart + 1e-20) / (fuzziness - 1), axis=1)


@jax.jit
def fuzzy_c_means(points: Float[Array, "n 2"], centres: Float[Array, "c 2"], fuzziness: Real) -> Float[Array, "n c"]:
    """Alternate memberships and centres from a start until the centres rest. Coordinates should be near unit size."""

    def step(carry: tuple[Array, Real, Index]) -> tuple[Array, Real, Index]:
        weight = memberships(points, carry[0], fuzziness) ** fuzziness + 1e-30
        moved = (weight[:, :, None] * points[:, None]).sum(axis=0) / weight.sum(axis=0)[:, None]
        return moved, jnp.abs(moved - carry[0]).max(), carry[2] + 1

    start = centres, jnp.array(jnp.inf, centres.dtype), jnp.int32(0)
    return memberships(points, lax.while_loop(lambda c: (c[1] > 1e-6) & (c[2] < 300), step, start)[0], fuzziness)
