# The kind back end. kind.py gives each worker four GPU shares, as a device plugin would.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
kubeadmConfigPatches:
  # Tests should not wait a minute for a dead Node, nor be slowed by the default client rates.
  - |
    kind: ClusterConfiguration
    controllerManager:
      extraArgs:
        node-monitor-period: 1s
        node-monitor-grace-period: 10s
        kube-api-qps: "500"
        kube-api-burst: "1000"
  - |
    kind: KubeletConfiguration
    nodeLeaseDurationSeconds: 8
nodes:
  - role: control-plane
  - role: worker
    labels: {edgewatt.dev/edge-node: harbor}
  - role: worker
    labels: {edgewatt.dev/edge-node: market}
  - role: worker
    labels: {edgewatt.dev/edge-node: stadium}
  - role: worker
    labels: {edgewatt.dev/edge-node: airport}
