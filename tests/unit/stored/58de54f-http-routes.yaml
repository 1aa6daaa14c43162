apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  annotations:
    edgewatt.dev/base-station: quay
    edgewatt.dev/models: detector,reader
  creationTimestamp: '2026-12-30T00:32:49Z'
  generation: 2
  labels:
    app.kubernetes.io/managed-by: edgewatt
    edgewatt.dev/plan: plan
  name: plan-quay-0-3b4db68bed
  namespace: edge
  ownerReferences:
  - apiVersion: edgewatt.dev/v1alpha1
    controller: true
    kind: PlacementPlan
    name: plan
    uid: 9463473c-eb9f-48ba-9276-811ee58099f3
  resourceVersion: '3441'
  uid: bac0d2e1-450d-42ea-ae61-b4ccae772605
spec:
  hostnames: []
  parentRefs:
  - group: gateway.networking.k8s.io
    kind: Gateway
    name: edgewatt
  rules:
  - backendRefs:
    - group: ''
      kind: Service
      name: plan-detector-harbor-f749928c38
      port: 8000
      weight: 1000
    matches:
    - headers:
      - name: x-base-station
        type: Exact
        value: quay
      path:
        type: PathPrefix
        value: /detector
  - backendRefs:
    - group: ''
      kind: Service
      name: plan-reader-harbor-aff72d8034
      port: 8000
      weight: 1000
    matches:
    - headers:
      - name: x-base-station
        type: Exact
        value: quay
      path:
        type: PathPrefix
        value: /reader
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  annotations:
    edgewatt.dev/base-station: quay
    edgewatt.dev/hostname: detector.example.com
    edgewatt.dev/models: detector
  creationTimestamp: '2026-12-30T00:32:49Z'
  generation: 1
  labels:
    app.kubernetes.io/managed-by: edgewatt
    edgewatt.dev/plan: plan
  name: plan-quay-host-detector-example-com-3cb7c9b1d1
  namespace: edge
  ownerReferences:
  - apiVersion: edgewatt.dev/v1alpha1
    controller: true
    kind: PlacementPlan
    name: plan
    uid: 9463473c-eb9f-48ba-9276-811ee58099f3
  resourceVersion: '3437'
  uid: bef650b3-ef4d-4025-9d66-c562ab56fb36
spec:
  hostnames:
  - detector.example.com
  parentRefs:
  - group: gateway.networking.k8s.io
    kind: Gateway
    name: edgewatt
  rules:
  - backendRefs:
    - group: ''
      kind: Service
      name: plan-detector-harbor-f749928c38
      port: 8000
      weight: 1000
    matches:
    - headers:
      - name: x-base-station
        type: Exact
        value: quay
      path:
        type: PathPrefix
        value: /
  - backendRefs:
    - group: ''
      kind: Service
      name: plan-detector-harbor-f749928c38
      port: 8001
      weight: 1000
    matches:
    - headers:
      - name: content-type
        type: Exact
        value: application/grpc
      - name: x-base-station
        type: Exact
        value: quay
      path:
        type: PathPrefix
        value: /
    - headers:
      - name: content-type
        type: Exact
        value: application/grpc+proto
      - name: x-base-station
        type: Exact
        value: quay
      path:
        type: PathPrefix
        value: /
