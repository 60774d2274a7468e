"""Batched MOEA/D: every subproblem has a child, then gathers the best among its neighbours' children."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.algorithms.breeding import Breeder, Brood
from evojax_wsn.algorithms.population import Population, pick, scores
from evojax_wsn.algorithms.weights import neighbourhoods, weight_vectors
from evojax_wsn.kernels import draws
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Index, take
from evojax_wsn.problems.interface import MOEAD

Scores = tuple[Float[Array, "all m"], Float[Array, " all"]]
Rows = Int[Array, "size rivals"]


def _ideal(*populations: Population) -> Float[Array, " m"]:
    lows = [jnp.where(jnp.isfinite(each.objectives), each.objectives, jnp.inf).min(axis=0) for each in populations]
    return jnp.stack(lows).min(axis=0)


def _merits(
    options: MOEAD, breeder: Breeder, ideal: Float[Array, " m"], known: Scores, rivals: Rows
) -> tuple[Float[Array, "size rivals"], Float[Array, "size rivals"]]:
    """Each rival's violation, which counts first, and its cost to the subproblem of its row."""
    objectives, violation = take(known[0], rivals), take(known[1], rivals)
    weights = weight_vectors(breeder.size, len(ideal))[:, None]
    if options.decomposition == "own":

        def costs(number: Index, row: Float[Array, "rivals m"]) -> Float[Array, " rivals"]:
            return jax.vmap(lambda one: breeder.operators.scalarise(breeder.data, one, breeder.slot(number)))(row)

        cost = jax.vmap(costs)(jnp.arange(breeder.size, dtype=jnp.int32), objectives)
    elif options.decomposition == "weighted_sum":
        cost = (weights * objectives).sum(axis=-1)
    else:
        cost = (jnp.maximum(weights, 1e-4) * (objectives - ideal[None, None])).max(axis=-1)
    if options.penalised:
        cost, violation = cost + breeder.rates.penalty * violation, jnp.zeros_like(violation)
    broken = jnp.isnan(objectives).any(axis=-1) | jnp.isnan(violation) | jnp.isnan(cost)
    return jnp.where(broken, jnp.inf, violation), jnp.where(broken, jnp.inf, cost)


def _winner(merits: tuple[Array, Array], rivals: Rows, barred: Bool[Array, "size rivals"] | bool = False) -> Array:
    """The best rival in each row; of equals, the first."""
    violation = jnp.where(barred, jnp.inf, merits[0])
    cost = jnp.where(violation == violation.min(axis=1, keepdims=True), jnp.nan_to_num(merits[1]), jnp.inf)
    return jnp.take_along_axis(rivals, cost.argmin(axis=1, keepdims=True), axis=1)[:, 0]


def _couples(options: MOEAD, breeder: Breeder, key: Key, population: Population, ideal: Array) -> Int[Array, "2 size"]:
    size, known = breeder.size, (population.objectives, population.violation)
    if options.parents == "tournament":
        drawn = draws.below(key, size, (2, size, 2))
        return jnp.stack([_winner(_merits(options, breeder, ideal, known, rivals), rivals) for rivals in drawn])
    mates = neighbourhoods(size, len(ideal), options.mates)
    if options.parents == "own":
        mate = jnp.take_along_axis(mates, draws.below(key, mates.shape[1], (size, 1)), axis=1)[:, 0]
        return jnp.stack([jnp.arange(size, dtype=jnp.int32), mate])
    merits = _merits(options, breeder, ideal, known, mates)
    best = _winner(merits, mates)
    return jnp.stack([best, _winner(merits, mates, mates == best[:, None])])


def ask(options: MOEAD, breeder: Breeder, key: Key, population: Population, elite: Population) -> Brood:
    choosing, breeding = draws.split(key, 2)
    couples = _couples(options, breeder, choosing, population, _ideal(population, elite))
    return breeder.breed(breeding, population, couples, siblings=False)


def tell(
    options: MOEAD, breeder: Breeder, population: Population, newcomers: Population, elite: Population
) -> Population:
    """Newcomers come one for each subproblem. In the first generation each keeps its own."""
    own = jnp.arange(breeder.size, dtype=jnp.int32)[:, None]
    offers = neighbourhoods(breeder.size, population.objectives.shape[1], options.neighbours + 1)
    rivals = jnp.concatenate([jnp.where(breeder.first, own, offers), breeder.size + own], axis=1)
    merits = _merits(options, breeder, _ideal(population, elite, newcomers), scores(newcomers, population), rivals)
    return pick(newcomers, population, _winner(merits, rivals))
