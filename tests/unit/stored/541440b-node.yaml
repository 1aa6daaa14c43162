kind: Node
apiVersion: v1
metadata:
  name: edge-stadium
  uid: 2dd64b7a-17a6-47bb-8621-c09eee5f93c1
  creationTimestamp: '2026-12-20T09:52:30Z'
  labels:
    edgewatt.dev/marked: 'true'
    kubernetes.io/hostname: edge-stadium
    node.kubernetes.io/exclude-disruption: 'true'
    test.edgewatt.dev/site: edge
    test.edgewatt.dev/edge: stadium
  annotations:
    edgewatt.dev/bare-metal-host: edge/stadium
    edgewatt.dev/marks: '{"version":1,"plan":"edge/plan","cordoned":true,"power":"Off","since":1797760366.881451,"attempts":1,"timeout":600.0,"excluded":true}'
    edgewatt.dev/power-driver: metal3
    node.alpha.kubernetes.io/ttl: '0'
spec:
  unschedulable: true
  taints:
  - key: node.kubernetes.io/unschedulable
    effect: NoSchedule
    timeAdded: '2026-12-20T09:52:46Z'
  - key: node.kubernetes.io/unreachable
    effect: NoSchedule
    timeAdded: '2026-12-20T09:52:58Z'
status:
  capacity:
    cpu: '64'
    memory: 512Gi
    nvidia.com/gpu: '4'
    pods: '500'
  allocatable:
    cpu: '64'
    memory: 512Gi
    nvidia.com/gpu: '4'
    pods: '500'
  conditions:
  - type: Ready
    status: Unknown
    lastHeartbeatTime: '2026-12-20T09:52:30Z'
    lastTransitionTime: '2026-12-20T09:52:58Z'
    reason: NodeStatusUnknown
    message: Kubelet stopped posting node status.
