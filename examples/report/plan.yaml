# The fleet behind `make report`. Its figures are made up, and so are the two days in demand.csv.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: example
spec:
  mode: Preview
  idleNodes: PowerOff
  edgeNodes:
    - {name: harbor, gpuType: small, gpuMemoryMB: 16000, idleWatts: 90, peakWatts: 190}
    - {name: market, gpuType: small, gpuMemoryMB: 16000, idleWatts: 90, peakWatts: 190}
    - {name: stadium, gpuType: large, gpuMemoryMB: 48000, idleWatts: 210, peakWatts: 520}
    - {name: airport, gpuType: large, gpuMemoryMB: 48000, idleWatts: 320, peakWatts: 690}
  models:
    - name: detector
      capacity:
        - {node: harbor, requestsPerSecond: 50}
        - {node: stadium, requestsPerSecond: 140}
      memoryMB: 1500
      targetLatencyMs: 20
    - name: speech
      capacity:
        - {node: harbor, requestsPerSecond: 90}
      memoryMB: 3000
      targetLatencyMs: 40
  baseStations:
    - {name: north, cloudLatencyMs: 100, latencyMs: {harbor: 4, market: 9, stadium: 12, airport: 15}}
    - {name: south, cloudLatencyMs: 100, latencyMs: {harbor: 14, market: 10, stadium: 5, airport: 4}}
  forecast:
    prometheus:
      query: sum by (base_station, model) (rate(gateway_requests_total[1m]))
