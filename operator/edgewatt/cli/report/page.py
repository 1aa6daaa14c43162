"""One HTML page that needs no other file, no network and no script."""

from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined

from edgewatt import __version__
from edgewatt.cli.plan_output import JOULES_PER_KWH
from edgewatt.cli.report import charts
from edgewatt.cli.report.comparison import Comparison, saving
from edgewatt.planning.summary import LATENCY_TOLERANCE_MS


def render(comparison: Comparison) -> str:
    source = files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    first, problem = comparison.first, comparison.problem
    return environment.from_string(source).render(
        comparison=comparison,
        network=problem.network,
        slots=len(problem.demand),
        first=first,
        cloud=comparison.unnamed_cloud(first),
        cloud_warning=comparison.cloud_warning(),
        saving=saving(first),
        saved_kwh=(first.all_on_joules - first.joules) / JOULES_PER_KWH,
        colours={method: charts.colour(comparison, method) for method in comparison.results},
        charts=charts.draw(comparison),
        models=_model_rows(comparison),
        version=__version__,
    )


def _model_rows(comparison: Comparison) -> dict[str, list[str]]:
    network = comparison.problem.network
    requests = comparison.problem.demand.sum(axis=1)
    totals = requests.sum(axis=0)
    columns = [[f"{total:,.0f}" for total in totals], [f"{ms:g}" for ms in network.target_ms]]
    for summary in comparison.results.values():
        latency = np.array([score.latency_ms for score in summary.scores])
        means = (latency * requests).sum(axis=0) / np.maximum(totals, 1e-300)
        misses = (latency > network.target_ms + LATENCY_TOLERANCE_MS).sum(axis=0)
        columns.append([f"{ms:.1f} ({count:,})" for ms, count in zip(means, misses, strict=True)])
    return {name: [column[s] for column in columns] for s, name in enumerate(network.models)}
