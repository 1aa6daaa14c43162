"""The paper's figures 2 to 5 for the user's own demand, as SVG whose text stays text."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from edgewatt.cli.plan_output import JOULES_PER_KWH
from edgewatt.cli.report.comparison import PERFECT, Comparison
from edgewatt.planning.problem import Floats
from edgewatt.planning.summary import Summary

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#cc79a7", "#009e73", "#56b4e9", "#d55e00")
GREY, INK = "#b4bcc4", "#1c2630"
MODELS_SHOWN = 6

_STYLE = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "axes.xmargin": 0,
    "font.size": 9,
    "grid.color": "#e8ecef",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: str
    wide: bool


def colour(comparison: Comparison, method: str) -> str:
    return INK if method == PERFECT else COLOURS[list(comparison.results).index(method)]


def draw(comparison: Comparison) -> list[Chart]:
    def chart(
        title: str, caption: str, paint: Callable[[Figure, Comparison], None], height: float = 0
    ) -> Chart:
        with mpl.rc_context(_STYLE | {"svg.hashsalt": title}):  # type: ignore[arg-type]
            figure = Figure(figsize=(11, height) if height else (3.5, 2.4), layout="constrained")
            paint(figure, comparison)
            svg = io.StringIO()
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(svg, format="svg", metadata=blank)
        return Chart(title, caption, "<svg" + svg.getvalue().split("<svg", 1)[1], bool(height))

    models = len(comparison.problem.network.models)
    some = f" These are the {MODELS_SHOWN} models nearest to or most over it." * (
        models > MODELS_SHOWN
    )
    return [
        chart("Demand", "Requests per slot, by model.", _demand, 2.1),
        chart("Nodes on", "The edge nodes that each method keeps on.", _nodes_on, 1.9),
        chart("Energy", "Estimated kWh, with idle nodes powered off.", _energy),
        chart("Utilization", "The CDF over the nodes that are on, in all slots.", _utilization),
        chart("Model loads", "Replicas that had to be started.", _model_loads),
        chart(
            "Latency",
            f"Mean network latency in ms. The dashed line is the target.{some}",
            _latency,
            1.9 * (1 + (models > 3)),
        ),
    ]


def _methods(comparison: Comparison) -> Iterator[tuple[Summary, dict[str, object]]]:
    """Each result with its line's style. The first is drawn boldest, and on top."""
    for rank, (method, summary) in enumerate(comparison.results.items()):
        width = 1.8 if rank == 0 else 0.7 if method == PERFECT else 1.0
        yield summary, {"color": colour(comparison, method), "lw": width, "zorder": 9 - rank}


def _time_axis(axes: Axes, comparison: Comparison) -> Floats:
    """Label the axis, and return the slots' edges on it."""
    problem = comparison.problem
    seconds = np.arange(len(problem.demand) + 1) * problem.network.slot_seconds
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds[-1] >= 3 * unit[1]), ("seconds", 1))
    axes.set_xlabel(name, labelpad=1)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 3, 6, 10]))
    return seconds / size


def _steps(axes: Axes, edges: Floats, values: Floats, style: dict[str, object]) -> None:
    axes.step(edges, np.append(values, values[-1]), where="post", **style)  # type: ignore[arg-type]


def _short(name: str) -> str:
    return name if len(name) <= 28 else f"{name[:14]}\u2026{name[-13:]}"


def _demand(figure: Figure, comparison: Comparison) -> None:
    axes, names = figure.subplots(), comparison.problem.network.models
    edges, totals = _time_axis(axes, comparison), comparison.problem.demand.sum(axis=1).T
    order = np.argsort(-totals.sum(axis=1), kind="stable")
    layers = [(_short(names[s]), totals[s]) for s in order[:MODELS_SHOWN]]
    if len(rest := order[MODELS_SHOWN:]):
        layers.append((f"{len(rest)} more", totals[rest].sum(axis=0)))
    shades = [mpl.colormaps["YlGnBu"](0.9 - 0.14 * n) for n in range(MODELS_SHOWN)]
    axes.stackplot(
        edges,
        [np.append(values, values[-1]) for _, values in layers],
        labels=[name for name, _ in layers],
        colors=[*shades, GREY],
        step="post",
    )
    if comparison.replay:
        style = {"color": COLOURS[-1], "lw": 0.8, "label": "planned for"}
        _steps(axes, edges, comparison.replay.planned_for.sum(axis=(1, 2)), style)
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside right upper")


def _nodes_on(figure: Figure, comparison: Comparison) -> None:
    axes = figure.subplots()
    edges, nodes = _time_axis(axes, comparison), len(comparison.problem.network.nodes)
    for rank, (summary, style) in enumerate(_methods(comparison)):
        on = np.array([plan.placement.node_on.sum() for plan in summary.plans])
        # Counts often tie, so each line is lifted a hair above the last.
        label = list(comparison.results)[rank]
        _steps(axes, edges, on + rank * nodes / 70, style | {"label": label})
    axes.set_ylim(0, nodes * 1.1)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(loc="outside right upper")


def _bars(axes: Axes, bars: list[tuple[str, float, str]], form: str) -> None:
    names, values, colours = zip(*bars[::-1], strict=True)
    axes.bar_label(axes.barh(names, values, 0.65, color=colours), fmt=form, padding=3)
    axes.set_xlim(0, max(values) * 1.3 or 1)
    axes.set_xticks([])
    axes.grid(visible=False)
    axes.spines["bottom"].set_visible(False)


def _energy(figure: Figure, comparison: Comparison) -> None:
    bars = [
        (method, summary.joules / JOULES_PER_KWH, colour(comparison, method))
        for method, summary in comparison.results.items()
    ]
    all_on = comparison.first.all_on_joules / JOULES_PER_KWH
    form = "{:,.1f}" if all_on >= 10 else "{:.3g}"
    _bars(figure.subplots(), [*bars, ("all on", all_on, GREY)], form)


def _model_loads(figure: Figure, comparison: Comparison) -> None:
    results = comparison.results.items()
    bars = [(name, float(each.model_loads), colour(comparison, name)) for name, each in results]
    _bars(figure.subplots(), bars, "{:,.0f}")


def _utilization(figure: Figure, comparison: Comparison) -> None:
    axes = figure.subplots()
    parts = np.linspace(0, 1, 201)
    for summary, style in _methods(comparison):
        slots = zip(summary.scores, summary.plans, strict=True)
        used = np.concatenate([score.utilization[plan.placement.node_on] for score, plan in slots])
        if len(used):
            axes.plot(np.quantile(used, parts), parts, **style)  # type: ignore[arg-type]
    axes.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="of a node's compute")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))


def _latency(figure: Figure, comparison: Comparison) -> None:
    network = comparison.problem.network
    against_target = np.mean([s.latency_ms for s in comparison.first.scores], 0) / network.target_ms
    shown = np.argsort(-against_target, kind="stable")[:MODELS_SHOWN]
    for place, model in enumerate(shown, start=1):
        axes = figure.add_subplot(1 + (len(shown) > 3), min(len(shown), 3), place)
        edges = _time_axis(axes, comparison)
        for summary, style in _methods(comparison):
            ms = [s.latency_ms[model] if s.requests[model] else np.nan for s in summary.scores]
            _steps(axes, edges, np.array(ms), style | {"lw": 0.8})
        axes.axhline(network.target_ms[model], color=INK, ls="--", lw=0.8, zorder=10)
        axes.set_title(_short(network.models[model]), loc="left")
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
