# A model server as a team runs it before edgewatt: see docs/tutorial.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: scorer
binaryData:
  # An ONNX model of one operation, y = Softmax(x).
  model.onnx: CAo6PwoPCgF4EgF5IgdTb2Z0bWF4EgZzY29yZXJaEQoBeBIMCgoIARIGCgIIAQoAYhEKAXkSDAoKCAESBgoCCAEKAEIECgAQFQ==
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scorer
spec:
  replicas: 1
  selector:
    matchLabels: {app: scorer}
  template:
    metadata:
      labels: {app: scorer}
    spec:
      nodeSelector: {kubernetes.io/hostname: kind-worker}
      containers:
        # KServe's model server with ONNX Runtime. `make kind-shell` builds and loads it.
        - name: server
          image: localhost/model-server:tutorial
          env:
            - {name: MODEL_NAME, value: scorer}
            - name: NODE_NAME
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
          ports:
            - {name: http, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /v2/models/scorer/ready, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            limits: {nvidia.com/gpu: 1}
          volumeMounts:
            - {name: model, mountPath: /models}
      volumes:
        - name: model
          configMap: {name: scorer}
---
apiVersion: v1
kind: Service
metadata:
  name: scorer
spec:
  selector: {app: scorer}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: scorer
spec:
  parentRefs:
    - name: edgewatt
  rules:
    - matches:
        - path: {type: PathPrefix, value: /v2/models/scorer}
      backendRefs:
        - {name: scorer, port: 80}
