"""Pod templates, each under the words that `validate` has for it. A real API server agrees."""

PROBE = {"httpGet": {"path": "/ready", "port": 8000}}


def template(pod=None, metadata=None, **container):
    server = {"name": "server", "image": "server:1", "readinessProbe": PROBE} | container
    return {"metadata": metadata or {}, "spec": {"containers": [server]} | (pod or {})}


def limits(**amounts):
    return template(resources={"limits": amounts})


def ports(*listed):
    return template(ports=[{"name": name, "containerPort": port} for name, port in listed])


SOUND = template(
    {
        "serviceAccountName": "models.example",
        "nodeSelector": {"example.com/has_gpu": "true"},
        "tolerations": [{"key": "gpu", "operator": "Exists"}],
        "volumes": [{"name": "shm", "emptyDir": {"medium": "Memory", "sizeLimit": 1_000_000_000}}],
        "initContainers": [{"name": "fetch", "image": "fetch:1", "args": ["sh", "-c", "ls $HOME"]}],
    },
    {"creationTimestamp": None, "labels": {"team_name": "A.b"}, "annotations": {"a_b": "{{ x }}"}},
    ports=[{"name": "http", "containerPort": 8000}, {"name": "grpc", "containerPort": 8001}],
    env=[
        {"name": "A", "value": "$(B)"},
        {"name": "C", "valueFrom": {"secretKeyRef": {"key": "k", "name": "s"}}},
    ],
    resources={"limits": {"nvidia.com/gpu": 1, "memory": "1.5Gi"}, "requests": {"cpu": 0.5}},
    livenessProbe={"tcpSocket": {"port": "http"}},
    volumeMounts=[{"name": "shm", "mountPath": "/dev/shm"}],
)

_FIRST = "spec.containers[0]"
REFUSED = {
    f'{_FIRST}.comand: ["x"] is given for an unknown field (did you mean "command"?)': template(
        comand=["x"]
    ),
    f"{_FIRST}.image_pull_policy": template(image_pull_policy="Always"),
    f"{_FIRST}.imagePullPolicy": template(imagePullPolicy="always"),
    f"{_FIRST}.image: is required": template(image=""),
    f'{_FIRST}.name: "My_Server"': template(name="My_Server"),
    f"{_FIRST}.args[1]: 8000 must be a string": template(args=["--port", 8000]),
    f"{_FIRST}.env[0].value: true must be a string": template(env=[{"name": "A", "value": True}]),
    f'{_FIRST}.env[1].name: "A" is a duplicate': template(env=[{"name": "A"}, {"name": "A"}]),
    f'{_FIRST}.ports[0].containerPort: "80" must be a whole number': ports(("http", "80")),
    f"{_FIRST}.ports[0].containerPort: 80000": ports(("http", 80_000)),
    f"{_FIRST}.ports[0].name": ports(("http-inference-api", 8000)),
    f"{_FIRST}.readinessProbe.tcpSocket.port: 1.5": template(
        readinessProbe={"tcpSocket": {"port": 1.5}}
    ),
    f'{_FIRST}.resources.limits.memory: "8gb" is not a quantity': limits(memory="8gb"),
    f"{_FIRST}.resources.limits.nvidia.com/gpu: ": limits(**{"nvidia.com/gpu": 0.5}),
    f"{_FIRST}.resources.requests.cpu": template(
        resources={"limits": {"cpu": "500m"}, "requests": {"cpu": 1}}
    ),
    f"{_FIRST}.resources.requests.nvidia.com/gpu": template(
        resources={"requests": {"nvidia.com/gpu": 1}}
    ),
    f"{_FIRST}.volumeMounts[0].name": template(volumeMounts=[{"name": "m", "mountPath": "/m"}]),
    "spec.serviceAccountName": template({"serviceAccountName": "${ACCOUNT}"}),
    "spec.restartPolicy": template({"restartPolicy": "Never"}),
    "spec.nodeSelector.gpu: true must be a string": template({"nodeSelector": {"gpu": True}}),
    "spec.resourcs": template({"resourcs": {}}),
    "spec.tolerations: ": template({"tolerations": {"key": "gpu"}}),
    "metadata.labels.team": template(metadata={"labels": {"team": "a b"}}),
}

DOUBTFUL = {
    "the gRPC port, 8001. Set port: 8000": ports(("grpc", 8001), ("http", 8000)),
    "the metrics port, 9090. Set port: 8000.": ports(("metrics", 9090), ("server", 8000)),
    "usually a gRPC port, 50051": template(ports=[{"containerPort": 50_051}]),
    "would go to 8000, but the probe asks 9000": template(
        readinessProbe={"httpGet": {"port": 9000}}
    ),
    '"web" names no port': template(livenessProbe={"httpGet": {"port": "web"}}),
    "hostPort is set": template(ports=[{"containerPort": 8000, "hostPort": 8000}]),
    '"512m" is only 0.512 bytes': limits(memory="512m"),
    "500 is in whole cores": limits(cpu=500),
    '"server:${TAG}" looks like a variable': template(image="server:${TAG}"),
}
