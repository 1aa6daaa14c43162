# docs/install.md describes every value.

image:
  # No image is published. `make image` builds one under this name.
  repository: localhost/edgewatt
  # Default: the chart's appVersion. It may end in @sha256:DIGEST.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# One replica leads; the others stand by.
replicas: 2
leaseSeconds: 15
logLevel: info

crd:
  install: true

# The namespaces whose plans are followed. Empty means all.
watchNamespaces: []

nodes:
  # The key of the Node label whose value is an edge node's name.
  label: edgewatt.dev/edge-node
  # Edge nodes that an autoscaler provides: an absent Node counts as asleep.
  autoscaled: []
  # DaemonSets that keep a machine on, beside the well-known ones. Each is NAMESPACE/NAME, with *.
  keepOnDaemonSets: []
  # Pods, and DaemonSets, that keep no machine on and wake none. Likewise.
  ignorePods: []

# What the operator's ServiceAccount may do.
rbac:
  # Patch Nodes. Without it no plan can close a Node or power it off.
  nodeWrites: true
  # Read Secrets in the operator's own namespace, for Redfish credentials.
  secretReads: false
  # Read and patch BareMetalHosts in these namespaces, for Metal3. "*" means all.
  bareMetalHostNamespaces: []
  # Read CronJobs and run Jobs in these namespaces, for the Job driver.
  powerJobNamespaces: []
  # With watchNamespaces: read plans everywhere, and patch those of the watched namespaces even
  # once their Roles are gone. Without it, deleting a namespace that holds a plan hangs.
  finalizePlans: true

# The namespaces whose plans may do these things: names, or patterns such as team-*.
grants:
  cordon: ["*"]
  powerOff: []
  prometheus: []

# Where forecasts and measurements are read from.
prometheus:
  url: ""
  # Secrets in the operator's namespace, with the keys `token` and `ca.crt`.
  tokenSecret: ""
  caSecret: ""
  # In place of a token: a Secret with the keys `username` and `password`.
  basicAuthSecret: ""
  # Sent with every query, as Mimir's X-Scope-OrgID must be.
  headers: {}

monitoring:
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 30s
  prometheusRule:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

networkPolicy:
  enabled: false
  # Peers that may read the metrics port. Empty means any.
  metricsFrom: []
  # Egress rules. Empty leaves egress open, since only you know where the API server is.
  egress: []

resources:
  requests:
    cpu: 250m
    memory: 512Mi
  limits:
    memory: 3Gi

# Replaces the chart's own, which prefers Nodes that are not edge nodes, and spreads over those.
affinity: {}
nodeSelector: {}
# Run on Nodes that `idleNodes: Cordon` has closed, since there may be no other when one dies.
tolerateCordons: true
# Beside the chart's own, each of which gives way to one here that has the same key.
# A cluster may have no Nodes but those with GPUs.
tolerations:
  - key: nvidia.com/gpu
    operator: Exists
    effect: NoSchedule
priorityClassName: ""
podAnnotations: {}
podLabels: {}
