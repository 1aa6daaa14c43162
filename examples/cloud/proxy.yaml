# A cloud back end at an address outside the cluster, for `cloudBackend: {name: cloud}`.
# Kubernetes makes this Service's EndpointSlices, so Argo CD has none to skip.
apiVersion: v1
kind: ConfigMap
metadata: {name: cloud}
data:
  routes.yaml: |
    http:
      routers:
        cloud: {rule: "PathPrefix(`/`)", entryPoints: [web], service: cloud}
      services:
        cloud:
          loadBalancer:
            passHostHeader: false
            servers: [{url: "https://inference.example.com"}]  # Put your own here.
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cloud}
spec:
  replicas: 2
  selector: {matchLabels: {app: cloud}}
  template:
    metadata: {labels: {app: cloud}}
    spec:
      # A pod on an edge node would keep that machine on.
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions: [{key: edgewatt.dev/edge-node, operator: DoesNotExist}]
      containers:
        - name: proxy
          image: docker.io/library/traefik:v3.7.1
          args:
            - --entryPoints.web.address=:8000
            - --providers.file.directory=/config
            - --global.checkNewVersion=false
          ports: [{name: http, containerPort: 8000}]
          readinessProbe: {tcpSocket: {port: http}}
          lifecycle: {preStop: {sleep: {seconds: 5}}}
          volumeMounts: [{name: config, mountPath: /config}]
      volumes: [{name: config, configMap: {name: cloud}}]
---
apiVersion: v1
kind: Service
metadata: {name: cloud}
spec:
  selector: {app: cloud}
  ports: [{name: http, port: 80, targetPort: http}]
