"""The operator is measured with every request at the edge, though `generate` names a cloud."""

from edgewatt.api.base import Object


def edge_only(spec: Object) -> Object:
    models = [{k: v for k, v in model.items() if k != "cloudBackend"} for model in spec["models"]]
    return spec | {"models": models}
