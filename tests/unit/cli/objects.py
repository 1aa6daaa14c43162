"""What `init` finds in a cluster."""

GPU = "nvidia.com/gpu"


def node(edge_node, allocatable, labels=None, name="gpu-01"):
    labels = ({} if edge_node is None else {"site": edge_node}) | (labels or {})
    return {"metadata": {"name": name, "labels": labels}, "status": {"allocatable": allocatable}}


def cards(count, memory, prefix=GPU):
    return {f"{prefix}.count": str(count), f"{prefix}.memory": str(memory)}


def manifest(kind, name, spec, **metadata):
    return {"kind": kind, "metadata": {"name": name, **metadata}, "spec": spec}


def deployment(name, pod=None, gpus=1, **container):
    labels = {"app": name}
    server = {"name": "server", "image": f"{name}:1", "resources": {"limits": {GPU: gpus}}}
    server = server | container if gpus else {"name": "server", "image": "web:1"}
    template = {"metadata": {"labels": labels | {"team": "vision"}}}
    template["spec"] = {"containers": [server]} | (pod or {})
    return manifest("Deployment", name, {"selector": {"matchLabels": labels}, "template": template})


HARBOR = node("harbor", {GPU: "4"}, cards(1, 15360)) | {"kind": "Node"}
