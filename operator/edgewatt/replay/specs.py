"""A user's spec, as a replay applies it."""

from datetime import UTC, datetime

from edgewatt.api.base import as_mapping
from edgewatt.api.spec import Forecast, Model, PrometheusForecast, Spec

# Every replay runs on this clock, whatever its dates. Nothing in it knows a date or a time of day.
ORIGIN = 2e9
_LONGEST_HISTORY = 1e9
_NODE_RULES = ("nodeSelector", "affinity")  # the simulated Nodes have no labels


def replayable(spec: Spec, quantile: float | None = None, aim: float | None = None) -> Spec:
    """In Apply, with idle nodes powered off, and with demand predicted from Prometheus."""
    source = spec.forecast.prometheus or PrometheusForecast(query="trace")
    chosen = {"quantile": quantile, "max_overloaded_share": aim}
    source = source.model_copy(update={name: value for name, value in chosen.items() if value})
    slots = _LONGEST_HISTORY // spec.slot_seconds
    start = datetime.fromtimestamp(ORIGIN - slots * spec.slot_seconds, UTC)
    return spec.model_copy(
        update={
            "mode": "Apply",
            "suspend": False,
            "idle_nodes": "PowerOff",
            "forecast": Forecast(start=start, prometheus=source),
            "models": [_anywhere(model) for model in spec.models],
        }
    )


def knowing(spec: Spec) -> Spec:
    """With a forecast that is written down elsewhere. Its live query stays, for the guard."""
    forecast = spec.forecast.model_copy(update={"config_maps": ["trace"]})
    return spec.model_copy(update={"forecast": forecast})


def _anywhere(model: Model) -> Model:
    pod = as_mapping(model.template.get("spec"))
    if not any(key in pod for key in _NODE_RULES):
        return model
    kept = {key: value for key, value in pod.items() if key not in _NODE_RULES}
    return model.model_copy(update={"template": model.template | {"spec": kept}})
