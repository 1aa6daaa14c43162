"""Measured power and latency, to stand beside the estimates. No decision rests on them."""

import math
from collections import defaultdict
from statistics import fmean

from edgewatt.api.spec import Spec
from edgewatt.forecast.prometheus import Prometheus, PrometheusError
from edgewatt.reporting.feedback import Measured


def measure(client: Prometheus, spec: Spec, now: float) -> Measured:
    """Blocks on I/O and never raises. A node's series add up, as its cards do."""
    if (queries := spec.measurements) is None:
        return Measured()
    problems = []

    def readings(name: str, query: str | None, label: str) -> dict[str, list[float]]:
        found: dict[str, list[float]] = defaultdict(list)
        if query is None:
            return found
        try:
            answer = client.query(query, now)
        except PrometheusError as error:
            problems.append(f"spec.measurements.{name}: {error}")
            return found
        if not any(label in series.labels for series in answer):
            problems.append(f"spec.measurements.{name}: no series has the label {label!r}")
        for series in answer:
            # A mean over no requests is NaN: no reading, and no fault either.
            if label in series.labels and math.isfinite(value := float(series.values[0])):
                found[series.labels[label]].append(value)
        return found

    watts = readings("powerQuery", queries.power_query, queries.node_label)
    seconds = readings("latencyQuery", queries.latency_query, queries.model_label)
    return Measured(
        {node: sum(cards) for node, cards in watts.items()},
        {m.name: 1000 * fmean(seconds[m.name]) for m in spec.models if m.name in seconds},
        "; ".join(problems) or None,
    )
