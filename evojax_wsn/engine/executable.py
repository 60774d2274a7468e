"""A program compiled for a batch of runs on a set of devices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from evojax_wsn.algorithms.mapping import AXIS
from evojax_wsn.engine.program import Params, Program, State
from evojax_wsn.kernels.loops import Index


def signature(params: Params) -> tuple[Any, ...]:
    """The structure, shapes and types of a run's arguments: what compilation depends on."""
    leaves, structure = jax.tree.flatten(params)
    return structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)


def to_host(tree: Any) -> Any:
    """NumPy copies of arrays, wherever their parts are."""
    if all(leaf.is_fully_addressable or leaf.is_fully_replicated for leaf in jax.tree.leaves(tree)):
        return jax.tree.map(np.array, tree)
    return multihost_utils.process_allgather(tree, tiled=True)


@dataclass(frozen=True)
class Batched:
    """A program's two functions over a leading axis of runs.

    Several runs are dealt out to the devices. A single run has them share its population or its islands.
    """

    program: Program
    runs: int
    devices: tuple[jax.Device, ...]

    @property
    def _own(self) -> Program:
        return replace(
            self.program, mapper=replace(self.program.mapper, shards=len(self.devices) if self.runs == 1 else 1)
        )

    @property
    def by_run(self) -> PartitionSpec:
        return PartitionSpec(AXIS) if self.runs > 1 else PartitionSpec()

    @property
    def state_layout(self) -> Any:
        islands = PartitionSpec(None, AXIS) if self._own.island_shards > 1 else self.by_run
        return State(self.by_run, self.by_run, self.by_run, islands, self.by_run)  # type: ignore[arg-type]

    def shardings(self, layout: Any) -> Any:
        return jax.tree.map(lambda spec: NamedSharding(Mesh(np.array(self.devices), (AXIS,)), spec), layout)

    def _jit(self, function: Callable[..., Any], inputs: tuple[Any, ...], donated: tuple[int, ...]) -> Any:
        outputs = self.state_layout, self.by_run
        if len(self.devices) > 1:
            mesh = Mesh(np.array(self.devices), (AXIS,))
            function = jax.shard_map(function, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)
        return jax.jit(
            function, in_shardings=self.shardings(inputs), out_shardings=self.shardings(outputs), donate_argnums=donated
        )

    def init(self) -> Any:
        def first_generation(params: Params) -> tuple[State, Float[Array, "runs columns"]]:
            return self.program.mapper.copies(self._own.init, params)

        return self._jit(first_generation, (self.by_run,), ())

    def advance(self) -> Any:
        def generations(params: Params, state: State, steps: Index) -> tuple[State, Float[Array, "runs CHUNK columns"]]:
            return self.program.mapper.copies(lambda run: self._own.advance(run[0], run[1], steps), (params, state))

        return self._jit(generations, (self.by_run, self.state_layout, PartitionSpec()), (1,))


@dataclass(frozen=True)
class Executable:
    """The compiled `init` and `advance`."""

    batched: Batched
    init: Any
    advance: Any

    @property
    def state_shapes(self) -> State:
        return self.init.out_info[0]

    def place(self, tree: Any, layout: Any) -> Any:
        """Put host arrays, which every process holds whole, where the program wants them."""

        def put(sharding: NamedSharding, part: Any) -> Any:
            return jax.tree.map(lambda a: jax.make_array_from_callback(a.shape, sharding, lambda i: a[i]), part)

        return jax.tree.map(put, self.batched.shardings(layout), tree)


@lru_cache(maxsize=32)
def _compile(batched: Batched, structure: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> Executable:
    params = jax.tree.unflatten(structure, leaves)
    init = batched.init().lower(params)
    state = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), init.out_info[0])
    advance = batched.advance().lower(params, state, jax.ShapeDtypeStruct((), np.int32))
    return Executable(batched, init.compile(), advance.compile())


def compiled(program: Program, params: Params, devices: Sequence[jax.Device]) -> Executable:
    """The executable for these stacked arguments. The most recent ones are kept."""
    return _compile(Batched(program, len(params.seed), tuple(devices)), *signature(params))
