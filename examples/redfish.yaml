# Idle nodes are powered off through their BMCs. See docs/power.md.
#
# The cluster's administrator grants that, and gives each machine an EdgeNode, as in power/. Until
# then no node is powered off, and the plan's status says why.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: redfish
spec:
  slotDuration: 1h
  idleNodes: PowerOff
  # A node takes minutes to come back, so keep some room.
  headroom: 1.2
  stability:
    minOnTime: 2h
    minOffTime: 2h
    maxNodesOffPerSlot: 1
  edgeNodes:
    - {name: harbor, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420, bootTime: 6m}
    - {name: market, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420, bootTime: 6m}
    - {name: stadium, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420, bootTime: 6m}
  models:
    - name: detector
      capacity: [{gpuType: V100, requestsPerSecond: 51}]
      memoryMB: 1100
      targetLatencyMs: 25
      template:
        spec:
          containers:
            # Stands in for a model server: it answers every request with its pod's name.
            - name: server
              image: docker.io/traefik/whoami:v1.11
              args: [--port=8000]
              ports:
                - containerPort: 8000
              readinessProbe:
                httpGet: {path: /health, port: 8000}
  baseStations:
    - {name: north, cloudLatencyMs: 110, latencyMs: {harbor: 6, market: 14, stadium: 24}}
    - {name: south, cloudLatencyMs: 120, latencyMs: {harbor: 26, market: 15, stadium: 5}}
  forecast:
    start: "2026-01-01T00:00:00Z"
    repeat: true
    demand:
      - baseStation: north
        model: detector
        requests: [12000, 7500, 6000, 6000, 7500, 15000, 37500, 82500, 120000, 105000, 97500, 105000,
                   112500, 105000, 97500, 105000, 127500, 150000, 142500, 120000, 90000, 67500, 37500, 21000]
      - baseStation: south
        model: detector
        requests: [30000, 16800, 9600, 6000, 4800, 4800, 6000, 12000, 30000, 66000, 96000, 84000,
                   78000, 84000, 90000, 84000, 78000, 84000, 102000, 120000, 114000, 96000, 72000, 54000]
