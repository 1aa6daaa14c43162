kind: ConfigMap
apiVersion: v1
metadata:
  name: plan-routing
  namespace: edge
  uid: 3a05f5e0-f27b-4b71-84f7-c920ff647db3
  creationTimestamp: '2026-12-20T09:52:44Z'
  labels:
    app.kubernetes.io/managed-by: edgewatt
    edgewatt.dev/plan: plan
  ownerReferences:
  - apiVersion: edgewatt.dev/v1alpha1
    kind: PlacementPlan
    name: plan
    uid: 0971ecb3-5c06-4736-aae0-4039e4631ac1
    controller: true
data:
  routes.json: '{"version": 1, "routes": [

    {"baseStation": "quay", "model": "detector", "nodes": {"market": 1.0}, "cloud": 0.0}

    ]}

    '
