"""An elitist genetic algorithm with exact lexicographic ordering. The population is kept sorted, best first."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evojax_wsn.algorithms.breeding import Breeder, Brood, as_siblings, tournament
from evojax_wsn.algorithms.population import Population, pick, scores
from evojax_wsn.kernels import draws
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import take
from evojax_wsn.kernels.ranking import changes, standing
from evojax_wsn.kernels.sorting import order
from evojax_wsn.problems.interface import GA


def best_first(objectives: Float[Array, "n m"], violation: Float[Array, " n"], distinct: bool) -> Int[Array, " n"]:
    """Rows by violation, then by each objective in turn. With `distinct`, repeats go behind all that is new."""
    status = standing(objectives, violation)
    rows = order(status, *objectives.T)
    if not distinct:
        return rows
    repeated = ~changes(take(status, rows), *take(objectives, rows).T)
    return take(
        rows, order(2 * jnp.isnan(take(objectives, rows)).any(axis=1).astype(jnp.int32) + repeated.astype(jnp.int32))
    )


def tell(options: GA, breeder: Breeder, population: Population, newcomers: Population, elite: Population) -> Population:
    """The best of both. A newcomer wins a tie, so that the search can drift along a plateau."""
    rows = breeder.mapper.fused(partial(best_first, distinct=options.distinct))(*scores(newcomers, population))
    return pick(newcomers, population, rows[: breeder.size])


def ask(options: GA, breeder: Breeder, key: Key, population: Population, elite: Population) -> Brood:
    (choosing, breeding), size = draws.split(key, 2), breeder.size
    if options.parents == "tournament":
        couples = tournament(choosing, size)
    elif options.parents == "random":
        couples = as_siblings(draws.below(choosing, size, (2, -(-size // 2))), size)
    else:
        couples = jnp.stack([jnp.arange(size, dtype=jnp.int32), draws.below(choosing, size, (size,))])
    return breeder.breed(breeding, population, couples, options.parents != "each", options.keep_unmutated)
