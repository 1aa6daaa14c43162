apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  creationTimestamp: '2026-12-20T09:52:42Z'
  finalizers:
  - edgewatt.dev/release-nodes
  generation: 1
  name: plan
  namespace: edge
  uid: 0971ecb3-5c06-4736-aae0-4039e4631ac1
spec:
  baseStations:
  - cloudLatencyMs: 40
    latencyMs:
      harbor: 10
      market: 10
      stadium: 10
    name: quay
  costs:
    cloud: 100000
    cloudPerRequest: 0
    latencyExcess: 200
    modelDownload: 1
    modelLoaded: 1
    nodeOn: 1000
    nodeStart: 0
    utilization: 350
  edgeNodes:
  - costs:
      nodeOn: 1000
      utilization: 100
    gops: 1000
    gpuMemoryMB: 16000
    idleWatts: 100
    name: harbor
    peakWatts: 300
  - costs:
      nodeOn: 1200
      utilization: 150
    gops: 1000
    gpuMemoryMB: 16000
    idleWatts: 100
    name: market
    peakWatts: 300
  - costs:
      nodeOn: 1400
      utilization: 200
    gops: 1000
    gpuMemoryMB: 16000
    idleWatts: 100
    name: stadium
    peakWatts: 300
  forecast:
    configMaps:
    - forecast-0
    repeat: true
  gpu:
    resourceName: nvidia.com/gpu
  headroom: 1
  idleNodes: PowerOff
  limits:
    compute: 0.7
    modelMemory: 0.7
    totalMemory: 0.95
  mode: Apply
  models:
  - cloudBackend:
      name: cloud
    gopPerRequest: 10
    inputMB: 0
    loadTimeMs: 0
    memoryMB: 1000
    minReplicas: 1
    name: detector
    stripPathPrefix: false
    targetLatencyMs: 50
    template:
      metadata:
        annotations:
          test.edgewatt.dev/held: edge-harbor
      spec:
        containers:
        - image: example.invalid/server:1
          name: server
          ports:
          - containerPort: 8000
  rollout:
    drainTime: 1s
    readyTimeout: 8s
  routing:
    stationHeader: x-base-station
  slotDuration: 3600s
  stability:
    minOffTime: 0s
    minOnTime: 0s
  suspend: false
status:
  avoided:
  - edgeNode: harbor
    message: pod plan-detector-harbor-f749928c38-58cb5dff8d-zvwkn is not Ready
    model: detector
    revision: d84797e01f
    until: '2026-12-20T13:52:55Z'
  conditions:
  - lastTransitionTime: '2026-12-20T09:53:00Z'
    message: 1 replica on 1 of 3 nodes
    observedGeneration: 1
    reason: Serving
    status: 'True'
    type: Ready
  - lastTransitionTime: '2026-12-20T09:52:43Z'
    message: The forecast repeats every 2 slots.
    observedGeneration: 1
    reason: Available
    status: 'True'
    type: ForecastReady
  - lastTransitionTime: '2026-12-20T09:52:55Z'
    message: 'never became Ready, and avoided for now: detector on harbor'
    observedGeneration: 1
    reason: PairsAvoided
    status: 'True'
    type: Degraded
  models:
  - cloudShare: 0
    latencyMs: 10
    name: detector
    nodes:
    - market
    overloadShare: 0
    readyNodes:
    - market
    targetLatencyMs: 50
  nodes:
  - estimatedWatts: 0
    gpuShares: 4
    message: this slot does not need it, and it is confirmed off
    models: []
    name: harbor
    nodeName: edge-harbor
    planned: false
    plannedSince: '2026-12-20T09:00:00Z'
    reason: NotNeeded
    state: 'Off'
    utilization: 0
    wattsAssumed: false
  - estimatedWatts: 170
    gpuShares: 4
    message: runs detector at 35% of its compute; without it there are too few nodes for the replicas
      of detector
    models:
    - detector
    name: market
    nodeName: edge-market
    planned: true
    plannedSince: '2026-12-20T09:00:00Z'
    reason: MinReplicas
    state: 'On'
    utilization: 0.35
    wattsAssumed: false
  - estimatedWatts: 0
    gpuShares: 4
    message: this slot does not need it, and it is confirmed off
    models: []
    name: stadium
    nodeName: edge-stadium
    planned: false
    plannedSince: '2026-12-20T09:00:00Z'
    reason: NotNeeded
    state: 'Off'
    utilization: 0
    wattsAssumed: false
  observedGeneration: 1
  routingConfigMap: plan-routing
  slot:
    cost: 1254.5
    end: '2026-12-20T10:00:00Z'
    gap: 0
    index: 8481
    solveSeconds: 0.01
    start: '2026-12-20T09:00:00Z'
  summary:
    estimatedWatts: 170
    nodesOn: 1/3
    replicas: 1/1
    savableWatts: 0
    savedWatts: 200
