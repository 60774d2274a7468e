"""NSGA-II. The population is kept sorted by rank and crowding, so a tournament only compares row numbers."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evojax_wsn.algorithms.breeding import Breeder, Brood, tournament
from evojax_wsn.algorithms.population import Population, pick, scores
from evojax_wsn.kernels import crowding_distance, draws
from evojax_wsn.kernels.crowding import crowding_along_fronts
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import take
from evojax_wsn.kernels.ranking import sorted_ranks
from evojax_wsn.kernels.sorting import order
from evojax_wsn.problems.interface import NSGA2


def _best_first(options: NSGA2, objectives: Float[Array, "n m"], violation: Float[Array, " n"]) -> Int[Array, " n"]:
    rows, ranks = sorted_ranks(objectives, violation)
    if objectives.shape[1] != 2:
        return take(rows, order(ranks, -crowding_distance(take(objectives, rows), ranks)))
    by_front = order(ranks)
    rows, ranks = take(rows, by_front), take(ranks, by_front)
    return take(rows, order(ranks, -crowding_along_fronts(take(objectives, rows), ranks)))


def ask(options: NSGA2, breeder: Breeder, key: Key, population: Population, elite: Population) -> Brood:
    choosing, breeding = draws.split(key, 2)
    return breeder.breed(breeding, population, tournament(choosing, breeder.size), siblings=True)


def tell(
    options: NSGA2, breeder: Breeder, population: Population, newcomers: Population, elite: Population
) -> Population:
    objectives, violation = scores(population, newcomers)
    if options.penalised:
        objectives, violation = objectives + breeder.rates.penalty * violation[:, None], jnp.zeros_like(violation)
    rows = breeder.mapper.fused(partial(_best_first, options))(objectives, violation)
    return pick(population, newcomers, rows[: breeder.size])
