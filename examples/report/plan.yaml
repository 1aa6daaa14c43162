# The fleet behind `make report`: four DGX H100 servers at two sites.
#
# Its rates and watts are public measurements:
# - Each model's rates and its cards' watts are from the ML.ENERGY Benchmark (Chung et al., NeurIPS
#   2025, Apache-2.0), on chat prompts. A capacity is the highest rate that kept 95% of the gaps
#   between tokens within 65 ms. The 72 W of a card with no process are taken off.
# - Those 72 W, and the 50 W that a loaded model adds to an H100, are from S. S. Vadari's
#   gpu-parking-tax (2026, MIT).
# - idleWatts is from the meter log of NVIDIA's DGX H100 in MLPerf Inference v4.0 (MLCommons,
#   Apache-2.0). Nothing here is an MLPerf result.
#
# The sites, the latencies, the models' memory and the two days in demand.csv are made up. peakWatts
# adds eight cards at their limit of 700 W, and no figure uses it, since both models have a curve.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: example
spec:
  mode: Preview
  idleNodes: PowerOff
  edgeNodes:
    - {name: harbor, gpuType: H100, cards: 8, gpuMemoryMB: 81559, idleWatts: 2224, peakWatts: 7250}
    - {name: market, gpuType: H100, cards: 8, gpuMemoryMB: 81559, idleWatts: 2224, peakWatts: 7250}
    - {name: stadium, gpuType: H100, cards: 8, gpuMemoryMB: 81559, idleWatts: 2224, peakWatts: 7250}
    - {name: airport, gpuType: H100, cards: 8, gpuMemoryMB: 81559, idleWatts: 2224, peakWatts: 7250}
  models:
    - name: llama-70b  # Llama 3.1 70B Instruct
      memoryMB: 290000
      targetLatencyMs: 20
      capacity:
        - gpuType: H100
          gpus: 4
          requestsPerSecond: 10.8
          power:
            - {requestsPerSecond: 0, watts: 200}
            - {requestsPerSecond: 1.34, watts: 1478}
            - {requestsPerSecond: 2.43, watts: 1517}
            - {requestsPerSecond: 4.24, watts: 1507}
            - {requestsPerSecond: 7.13, watts: 1714}
            - {requestsPerSecond: 10.8, watts: 1897}
    - name: llama-8b  # Llama 3.1 8B Instruct
      memoryMB: 73000
      targetLatencyMs: 40
      capacity:
        - gpuType: H100
          requestsPerSecond: 23.45
          power:
            - {requestsPerSecond: 0, watts: 50}
            - {requestsPerSecond: 2.75, watts: 415}
            - {requestsPerSecond: 8.69, watts: 488}
            - {requestsPerSecond: 13.01, watts: 539}
            - {requestsPerSecond: 17.39, watts: 597}
            - {requestsPerSecond: 23.45, watts: 615}
  baseStations:
    - {name: north, cloudLatencyMs: 100, latencyMs: {harbor: 4, market: 4, stadium: 14, airport: 14}}
    - {name: south, cloudLatencyMs: 100, latencyMs: {harbor: 14, market: 14, stadium: 4, airport: 4}}
  forecast:
    prometheus:
      query: >-
        sum by (base_station, model) (label_replace(rate(traefik_service_requests_total[1m]),
          "model", "$1", "service", "default-(?:example-)?(llama-70b|llama-8b)-.+"))
