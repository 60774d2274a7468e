"""NSGA-II. The population is kept sorted by rank and crowding, so a tournament only compares row numbers."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from evojax_wsn.algorithms.breeding import Breeder, Brood, tournament
from evojax_wsn.algorithms.population import Population, pick, scores
from evojax_wsn.kernels import crowding_distance, draws, non_dominated_rank
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.sorting import order
from evojax_wsn.problems.interface import NSGA2


def _best_first(
    options: NSGA2, breeder: Breeder, objectives: Float[Array, "n m"], violation: Float[Array, " n"]
) -> Int[Array, " n"]:
    if options.penalised:
        objectives, violation = objectives + breeder.rates.penalty * violation[:, None], jnp.zeros_like(violation)
    ranks = non_dominated_rank(objectives, violation)
    return order(ranks, -crowding_distance(objectives, ranks))


def admit(options: NSGA2, breeder: Breeder, population: Population, newcomers: Population) -> Population:
    rows = _best_first(options, breeder, *scores(population, newcomers))
    return pick(population, newcomers, rows[: breeder.size])


def init(options: NSGA2, breeder: Breeder, key: Key) -> tuple[Population, Brood]:
    brood = breeder.create(key, breeder.size)
    chosen = brood.members
    return chosen.rows(_best_first(options, breeder, chosen.objectives, chosen.violation)), brood


def step(
    options: NSGA2, breeder: Breeder, key: Key, population: Population, elite: Population
) -> tuple[Population, Brood]:
    choosing, breeding = draws.split(key, 2)
    brood = breeder.breed(breeding, population, tournament(choosing, breeder.size), siblings=True)
    return admit(options, breeder, population, brood.members), brood
