# Demand is predicted from its history in Prometheus. See docs/forecasts.md.
#
# The cluster's administrator names the server, and the namespaces that may query it:
#
#   helm upgrade edgewatt charts/edgewatt -n edgewatt-system --reset-then-reuse-values \
#     --set prometheus.url=http://prometheus.monitoring:9090 --set 'grants.prometheus={default}'
#
# Model servers do not know the base station, so count requests at the gateway. This query is
# for Traefik. Preview changes nothing: set `mode: Apply` once you trust the forecast.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: prometheus
spec:
  mode: Preview
  edgeNodes:
    - {name: harbor, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
    - {name: market, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
    - {name: stadium, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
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
    prometheus:
      query: >-
        sum by (base_station, model) (label_replace(rate(traefik_service_requests_total[1m]),
          "model", "$1", "service", "default-(?:prometheus-)?(detector)-.+"))
      maxOverloadedShare: 0.01
  measurements:
    # The whole server's power, as `idleWatts` and `peakWatts` are. DCGM's cards alone would read
    # too low: max by (hostname, UUID) (DCGM_FI_DEV_POWER_USAGE).
    powerQuery: max by (hostname) (ipmi_dcmi_power_consumption_watts)
    nodeLabel: hostname
