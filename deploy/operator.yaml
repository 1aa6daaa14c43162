# Written by `make generate`. Do not edit.
apiVersion: v1
kind: Namespace
metadata:
  name: edgewatt-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: edgewatt:edgewatt-system:nodes
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - ''
  resources:
  - nodes
  verbs:
  - get
  - list
  - watch
  - patch
- apiGroups:
  - edgewatt.dev
  resources:
  - edgenodes
  verbs:
  - list
  - watch
  - create
  - patch
  - delete
- apiGroups:
  - edgewatt.dev
  resources:
  - edgenodes/status
  verbs:
  - patch
- apiGroups:
  - ''
  resources:
  - pods
  verbs:
  - list
  - watch
- apiGroups:
  - ''
  resources:
  - persistentvolumeclaims
  - persistentvolumes
  verbs:
  - get
- apiGroups:
  - scheduling.k8s.io
  resources:
  - priorityclasses
  verbs:
  - list
  - watch
- apiGroups:
  - longhorn.io
  resources:
  - replicas
  verbs:
  - list
  - watch
- apiGroups:
  - apps
  resources:
  - daemonsets
  verbs:
  - list
  - watch
- apiGroups:
  - gateway.networking.k8s.io
  resources:
  - gateways
  verbs:
  - list
  - watch
- apiGroups:
  - ''
  resources:
  - namespaces
  verbs:
  - get
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: edgewatt:edgewatt-system:plans
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - edgewatt.dev
  resources:
  - placementplans
  verbs:
  - get
  - list
  - watch
  - patch
- apiGroups:
  - edgewatt.dev
  resources:
  - placementplans/status
  verbs:
  - patch
- apiGroups:
  - apps
  resources:
  - deployments
  verbs:
  - get
  - list
  - watch
  - create
  - patch
  - delete
- apiGroups:
  - apps
  resources:
  - controllerrevisions
  verbs:
  - list
  - create
  - delete
- apiGroups:
  - ''
  resources:
  - services
  verbs:
  - get
  - list
  - watch
  - create
  - patch
  - delete
- apiGroups:
  - gateway.networking.k8s.io
  resources:
  - httproutes
  verbs:
  - get
  - list
  - watch
  - create
  - patch
  - delete
- apiGroups:
  - ''
  resources:
  - configmaps
  verbs:
  - get
  - list
  - watch
  - create
  - patch
  - delete
- apiGroups:
  - ''
  resources:
  - pods
  verbs:
  - list
  - watch
  - patch
  - delete
- apiGroups:
  - ''
  resources:
  - resourcequotas
  verbs:
  - list
  - watch
- apiGroups:
  - policy
  resources:
  - poddisruptionbudgets
  verbs:
  - get
  - list
  - watch
  - create
  - patch
  - delete
- apiGroups:
  - discovery.k8s.io
  resources:
  - endpointslices
  verbs:
  - list
  - watch
- apiGroups:
  - ''
  resources:
  - events
  verbs:
  - create
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: edgewatt:edgewatt-system:nodes
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: edgewatt:edgewatt-system:nodes
subjects:
- kind: ServiceAccount
  name: edgewatt
  namespace: edgewatt-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: edgewatt:edgewatt-system:plans
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: edgewatt:edgewatt-system:plans
subjects:
- kind: ServiceAccount
  name: edgewatt
  namespace: edgewatt-system
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: edgewatt
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: edgewatt
      app.kubernetes.io/instance: edgewatt
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: edgewatt
        app.kubernetes.io/name: edgewatt
        app.kubernetes.io/version: 0.2.0
    spec:
      serviceAccountName: edgewatt
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: edgewatt
        image: localhost/edgewatt:0.2.0
        imagePullPolicy: IfNotPresent
        args:
        - run
        - --metrics-address=:8080
        - --log-level=info
        - --lease-seconds=15
        - --node-label=edgewatt.dev/edge-node
        - --cordon-namespaces=*
        env:
        - name: NODE_NAME
          valueFrom:
            fieldRef:
              fieldPath: spec.nodeName
        - name: POD_NAME
          valueFrom:
            fieldRef:
              fieldPath: metadata.name
        - name: POD_NAMESPACE
          valueFrom:
            fieldRef:
              fieldPath: metadata.namespace
        ports:
        - name: metrics
          containerPort: 8080
        startupProbe:
          httpGet:
            path: /healthz
            port: metrics
          periodSeconds: 2
          timeoutSeconds: 2
          failureThreshold: 60
        livenessProbe:
          httpGet:
            path: /healthz
            port: metrics
          timeoutSeconds: 5
        readinessProbe:
          httpGet:
            path: /readyz
            port: metrics
          timeoutSeconds: 5
        resources:
          limits:
            memory: 3Gi
          requests:
            cpu: 250m
            memory: 512Mi
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
        volumeMounts:
        - name: tmp
          mountPath: /tmp
      volumes:
      - name: tmp
        emptyDir:
          sizeLimit: 256Mi
      affinity:
        nodeAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
          - weight: 100
            preference:
              matchExpressions:
              - key: edgewatt.dev/edge-node
                operator: DoesNotExist
          - weight: 20
            preference:
              matchExpressions:
              - key: edgewatt.dev/edge-node
                operator: DoesNotExist
              - key: node-role.kubernetes.io/control-plane
                operator: DoesNotExist
          - weight: 50
            preference:
              matchExpressions:
              - key: edgewatt.dev/edge-node
                operator: Exists
              - key: node-role.kubernetes.io/control-plane
                operator: Exists
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
          - weight: 100
            podAffinityTerm:
              topologyKey: edgewatt.dev/edge-node
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: edgewatt
                  app.kubernetes.io/instance: edgewatt
      tolerations:
      - effect: NoSchedule
        key: nvidia.com/gpu
        operator: Exists
      - effect: NoSchedule
        key: node-role.kubernetes.io/control-plane
        operator: Exists
      - effect: NoSchedule
        key: node-role.kubernetes.io/master
        operator: Exists
      - effect: NoSchedule
        key: edgewatt.dev/closed
        operator: Equal
        value: idle
      - effect: NoSchedule
        key: edgewatt.dev/closed
        operator: Equal
        value: reserved
      - effect: NoExecute
        key: node.kubernetes.io/not-ready
        operator: Exists
        tolerationSeconds: 15
      - effect: NoExecute
        key: node.kubernetes.io/unreachable
        operator: Exists
        tolerationSeconds: 15
---
apiVersion: coordination.k8s.io/v1
kind: Lease
metadata:
  name: edgewatt
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: edgewatt
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: edgewatt
      app.kubernetes.io/instance: edgewatt
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: edgewatt:edgewatt-system:leases
  namespace: kube-node-lease
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  verbs:
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: edgewatt:edgewatt-system:own
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  resourceNames:
  - edgewatt
  verbs:
  - get
  - update
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  verbs:
  - create
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: edgewatt:edgewatt-system:leases
  namespace: kube-node-lease
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: edgewatt:edgewatt-system:leases
subjects:
- kind: ServiceAccount
  name: edgewatt
  namespace: edgewatt-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: edgewatt:edgewatt-system:own
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: edgewatt:edgewatt-system:own
subjects:
- kind: ServiceAccount
  name: edgewatt
  namespace: edgewatt-system
---
apiVersion: v1
kind: Service
metadata:
  name: edgewatt
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
  ports:
  - name: metrics
    port: 8080
    targetPort: metrics
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: edgewatt
  namespace: edgewatt-system
  labels:
    app.kubernetes.io/name: edgewatt
    app.kubernetes.io/instance: edgewatt
    app.kubernetes.io/version: 0.2.0
