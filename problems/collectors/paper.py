"""The paper's algorithm, and the same genome under plain NSGA-II."""

from collections.abc import Sequence

from evojax_wsn.problems.collectors import GeneticSettings
from evojax_wsn.problems.collectors.genome import Chromosome, ChromosomeOperators, Layout
from evojax_wsn.problems.collectors.model import Collection
from evojax_wsn.problems.interface import NSGA2, Plan, Search


def _search(model: Collection, settings: GeneticSettings, algorithm: NSGA2) -> Search:
    layout = Layout.of(model, model.members)

    def decode(genomes: Sequence[Chromosome]) -> list[Plan]:
        return [model.plan(layout.tours(genome)) for genome in genomes]

    heavy = settings.population * len(model.members) >= 50_000
    return Search(
        algorithm, ChromosomeOperators(*layout.static()), layout.data(), decode, layout.columns(), heavy=heavy
    )


def paper(model: Collection, settings: GeneticSettings) -> Search:
    return _search(model, settings, NSGA2(thinned=True, preselected=True))


def nsga2(model: Collection, settings: GeneticSettings) -> Search:
    return _search(model, settings, NSGA2())
