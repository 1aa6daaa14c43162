# Requests follow the plan, through a Gateway API gateway. See docs/routing.md.
#
# It needs the Gateway API's CRDs and a gateway controller: put yours in `gatewayClassName`. Then:
#
#   curl -H 'Host: inference.example.com' -H 'x-base-station: north' http://GATEWAY/detector
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: gateway
spec:
  slotDuration: 1h
  routing:
    gateway: {name: inference}
    hostnames: [inference.example.com]
    stationHeader: x-base-station
  edgeNodes:
    - {name: harbor, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
    - {name: market, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
    - {name: stadium, gpuType: V100, gpuMemoryMB: 32000, idleWatts: 180, peakWatts: 420}
  models:
    - name: detector
      capacity: [{gpuType: V100, requestsPerSecond: 51}]
      memoryMB: 1100
      targetLatencyMs: 25
      minReplicas: 2
      cloudBackend: {name: detector-cloud}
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
        requests: [17600, 11000, 8800, 8800, 11000, 22000, 55000, 121000, 176000, 154000, 143000, 154000,
                   165000, 154000, 143000, 154000, 187000, 220000, 209000, 176000, 132000, 99000, 55000, 30800]
      - baseStation: south
        model: detector
        requests: [45000, 25200, 14400, 9000, 7200, 7200, 9000, 18000, 45000, 99000, 144000, 126000,
                   117000, 126000, 135000, 126000, 117000, 126000, 153000, 180000, 171000, 144000, 108000, 81000]
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: inference
spec:
  gatewayClassName: traefik
  listeners:
    - {name: http, protocol: HTTP, port: 8000}
---
# What the edge cannot take goes here. In practice this is a proxy to the model in your cloud.
apiVersion: v1
kind: Service
metadata:
  name: detector-cloud
spec:
  selector: {app: detector-cloud}
  ports:
    - port: 8000
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: detector-cloud
spec:
  selector:
    matchLabels: {app: detector-cloud}
  template:
    metadata:
      labels: {app: detector-cloud}
    spec:
      containers:
        - name: server
          image: docker.io/traefik/whoami:v1.11
          args: [--port=8000]
          readinessProbe:
            httpGet: {path: /health, port: 8000}
