"""The random numbers, and the operators on real genomes."""

import jax
import jax.numpy as jnp
import numpy as np
from helpers import keys
from scipy import stats

from evojax_wsn.kernels import draws, reals


def test_draws_are_uniform_and_neighbouring_keys_are_unrelated():
    streams = np.array([draws.uniform(draws.fold(jnp.uint32(0), seed), (50_000,)) for seed in range(6)])
    assert all(stats.kstest(stream, "uniform").pvalue > 1e-3 for stream in streams)
    assert np.abs(np.corrcoef([*streams, np.roll(streams[0], 1)]) - np.eye(7)).max() < 0.02
    assert stats.chisquare(np.bincount(draws.below(jnp.uint32(5), 7, (70_000,)), minlength=7)).pvalue > 1e-3


def test_sbx_far_from_the_bounds_has_debs_spread_and_keeps_the_mean():
    a, b = jnp.full(20_000, 0.49), jnp.full(20_000, 0.51)
    one = reals.simulated_binary_crossover(jnp.uint32(3), a, b, 2.0, jnp.array(False))
    two = reals.simulated_binary_crossover(jnp.uint32(3), b, a, 2.0, jnp.array(True))
    np.testing.assert_allclose(one + two, 1, atol=1e-4)
    beta = np.abs(np.array(one - two)[one != a]) / 0.02
    assert stats.kstest(beta, lambda x: np.where(x <= 1, x**3 / 2, 1 - x**-3.0 / 2)).pvalue > 1e-3


def test_polynomial_mutation_keeps_its_rate_and_the_box():
    x = jnp.linspace(0, 1, 50)
    mutants = jax.vmap(lambda key: reals.polynomial_mutation(key, x, 0.2, 20.0))(keys(2000))
    assert mutants.min() >= 0 and mutants.max() <= 1
    assert abs((mutants != x[None])[:, 1:-1].mean() - 0.2) < 0.01
    steps = np.array(mutants - x[None])[:, 20:30]
    assert abs(np.abs(steps[steps != 0]).mean() - 1 / 22) < 0.003  # the mean step is 1 / (eta + 2)
