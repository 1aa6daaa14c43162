# The plan behind `make demo`: a day in two minutes, each slot standing for two hours.
# It needs four Nodes labelled edgewatt.dev/edge-node, as `make cluster` has. Where powering off is
# not granted, idle nodes stay on. The pods stand in for model servers.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: demo
spec:
  slotDuration: 10s
  idleNodes: PowerOff
  edgeNodes:
    - {name: harbor, gops: 22000, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
    - {name: market, gops: 22000, gpuMemoryMB: 32000, idleWatts: 120, peakWatts: 310}
    - {name: stadium, gops: 22000, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
    - {name: airport, gops: 22000, gpuMemoryMB: 32000, idleWatts: 330, peakWatts: 720}
  models:
    - name: detector
      gopPerRequest: 433
      memoryMB: 1100
      targetLatencyMs: 20
      template: &placeholder
        spec:
          containers:
            # It answers every request with its pod's name.
            - name: server
              image: docker.io/traefik/whoami:v1.11
              args: [--port=8000]
              ports:
                - containerPort: 8000
              readinessProbe:
                httpGet: {path: /health, port: 8000}
    - {name: speech, gopPerRequest: 60, memoryMB: 3000, targetLatencyMs: 40, template: *placeholder}
    - {name: classifier, gopPerRequest: 8, memoryMB: 500, targetLatencyMs: 15, template: *placeholder}
  baseStations:
    - {name: harbor-mast, cloudLatencyMs: 110, latencyMs: {harbor: 4, market: 11, stadium: 18, airport: 22}}
    - {name: market-mast, cloudLatencyMs: 105, latencyMs: {harbor: 11, market: 4, stadium: 12, airport: 16}}
    - {name: stadium-mast, cloudLatencyMs: 115, latencyMs: {harbor: 18, market: 12, stadium: 4, airport: 14}}
    - {name: airport-mast, cloudLatencyMs: 100, latencyMs: {harbor: 22, market: 16, stadium: 14, airport: 4}}
  forecast:
    start: "2026-01-01T00:00:00Z"
    repeat: true
    demand:
      - {baseStation: harbor-mast, model: detector, requests: [47, 33, 28, 66, 152, 205, 230, 178, 166, 91, 88, 51]}
      - {baseStation: harbor-mast, model: speech, requests: [68, 48, 41, 96, 219, 296, 333, 258, 239, 131, 127, 74]}
      - {baseStation: harbor-mast, model: classifier, requests: [128, 90, 77, 180, 411, 554, 624, 483, 448, 245, 238, 139]}
      - {baseStation: market-mast, model: detector, requests: [32, 22, 19, 50, 152, 273, 307, 238, 248, 181, 88, 34]}
      - {baseStation: market-mast, model: speech, requests: [46, 32, 27, 72, 219, 394, 444, 343, 358, 261, 127, 49]}
      - {baseStation: market-mast, model: classifier, requests: [86, 60, 51, 135, 411, 739, 832, 644, 672, 490, 238, 92]}
      - {baseStation: stadium-mast, model: detector, requests: [16, 11, 9, 17, 38, 68, 77, 119, 331, 543, 176, 17]}
      - {baseStation: stadium-mast, model: speech, requests: [23, 16, 14, 24, 55, 99, 111, 172, 478, 784, 254, 25]}
      - {baseStation: stadium-mast, model: classifier, requests: [43, 30, 26, 45, 103, 185, 208, 322, 896, 1470, 476, 46]}
      - {baseStation: airport-mast, model: detector, requests: [47, 33, 28, 66, 114, 137, 154, 119, 166, 181, 132, 68]}
      - {baseStation: airport-mast, model: speech, requests: [68, 48, 41, 96, 164, 197, 222, 172, 239, 261, 190, 99]}
      - {baseStation: airport-mast, model: classifier, requests: [128, 90, 77, 180, 308, 370, 416, 322, 448, 490, 357, 185]}
