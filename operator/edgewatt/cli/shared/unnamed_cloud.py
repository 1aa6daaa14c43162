"""Say when an offline figure rests on a cloud that the manifest does not name.

Under `objective: Weights` the offline commands follow the paper, in which a cloud takes any
traffic. The operator plans for one only through a model's `cloudBackend`, so without one its
figures are not these.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgewatt.api.spec import Spec
from edgewatt.planning.summary import Summary

# The price is for a whole pair of station and model, so it must be far above a node's before the
# last sliver of a pair is worth waking one.
EDGE_ONLY_COST = 10**9
# A smaller part of a model's requests is the solver's rounding.
ROUNDING = 1e-6
MAX_NAMED_MODELS = 6


@dataclass(frozen=True)
class UnnamedCloud:
    """What one result sends to the cloud for models that have no `cloudBackend`."""

    share: float  # of all requests, those of the other models included
    models: dict[str, float]  # of each such model's own requests

    @staticmethod
    def of(spec: Spec, summary: Summary) -> "UnnamedCloud | None":
        requests = np.sum([score.requests for score in summary.scores], axis=0)
        sent = np.sum([score.cloud_requests for score in summary.scores], axis=0)
        unnamed = np.array([model.cloud_backend is None for model in spec.models])
        found = np.flatnonzero(unnamed & (sent > ROUNDING * requests))
        if not len(found):
            return None
        models = {spec.models[s].name: float(sent[s] / requests[s]) for s in found}
        return UnnamedCloud(float(sent[found].sum() / requests.sum()), models)

    @property
    def percent(self) -> str:
        return f"{self.share:.1%}" if self.share >= 0.001 else "under 0.1%"

    @property
    def proviso(self) -> str:
        """To follow a figure that may be read, or quoted, alone."""
        return f"only with {self.percent} of requests in a cloud that the manifest does not name"


def json_fields(cloud: UnnamedCloud | None) -> dict[str, Any]:
    return {"unnamedCloud": {"share": cloud.share, "models": cloud.models}} if cloud else {}


def warning(spec: Spec, clouds: Mapping[str, UnnamedCloud]) -> str:
    """What rests on such a cloud, by method, and what to do about it. Empty if nothing does."""
    if not clouds:
        return ""
    (method, first), *others = clouds.items()
    shares = [f"{method} sends {first.percent} of all requests there"]
    shares += [f"{name} {cloud.percent}" for name, cloud in others]
    names = list(dict.fromkeys(name for cloud in clouds.values() for name in cloud.models))
    sentences = [
        f"The figures for {_listed(list(clouds))} rest on a cloud that the manifest does not name: "
        f"{_listed(shares)}.",
        f"Those requests are for {_some(names)}, which {'have' if names[1:] else 'has'} no "
        "cloudBackend.",
        "The operator will serve them at the edge instead, so its energy and cost will differ.",
        _advice(spec, clouds),
    ]
    return " ".join(sentences)


def _advice(spec: Spec, clouds: Mapping[str, UnnamedCloud]) -> str:
    """Advise a higher price only where it can change the result."""
    planned = [cloud for method, cloud in clouds.items() if not method.startswith("greedy")]
    baselines = "The greedy baselines ignore costs.cloud."
    if not planned:
        return f"Name a cloudBackend to count on that cloud. {baselines}"
    own = {model.name: model.costs.cloud if model.costs else None for model in spec.models}
    prices = [own[name] for cloud in planned for name in cloud.models]
    if all((spec.cost_weights["cloud"] if p is None else p) >= EDGE_ONLY_COST for p in prices):
        advice = "Name a cloudBackend, or add capacity: the planned nodes cannot take them."
    else:
        # The plan's own price is overridden by a model's, and also prices the clouds that exist.
        mixed = any(m.cloud_backend or own[m.name] is not None for m in spec.models)
        field = "costs.cloud of each model without one" if mixed else "spec.costs.cloud"
        advice = (
            f"Name a cloudBackend, or raise {field} to {EDGE_ONLY_COST} to see the edge-only "
            "plan; what is then left in the cloud does not fit the edge."
        )
    return f"{advice} {baselines}" if len(planned) < len(clouds) else advice


def _some(names: list[str]) -> str:
    if len(names) > MAX_NAMED_MODELS:
        names = [*names[: MAX_NAMED_MODELS - 1], f"{len(names) - MAX_NAMED_MODELS + 1} more models"]
    return _listed(names)


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if words[1:] else words[0]
