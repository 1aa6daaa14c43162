{{- define "edgewatt.rules.plans" -}}
- apiGroups: [edgewatt.dev]
  resources: [placementplans]
  verbs: [get, list, watch, patch]
- apiGroups: [edgewatt.dev]
  resources: [placementplans/status]
  verbs: [patch]
- apiGroups: [apps]
  resources: [deployments]
  verbs: [get, list, watch, create, patch, delete]
# A copy of each plan's last valid spec.
- apiGroups: [apps]
  resources: [controllerrevisions]
  verbs: [list, create, delete]
- apiGroups: [""]
  resources: [services]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [gateway.networking.k8s.io]
  resources: [httproutes]
  verbs: [get, list, watch, create, patch, delete]
# None is ever deleted. OwnerReferencesPermissionEnforcement asks for that right to adopt one.
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, patch, delete]
# A label on its pods puts a replica into a group, on a route with more than 16 back ends.
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch, delete]
- apiGroups: [""]
  resources: [resourcequotas]
  verbs: [list, watch]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [discovery.k8s.io]
  resources: [endpointslices]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "edgewatt.rules.nodes" -}}
- apiGroups: [""]
  resources: [nodes]
  verbs: [get, list, watch{{ if .Values.rbac.nodeWrites }}, patch{{ end }}]
# It makes one for each machine that has none, and deletes those again.
- apiGroups: [edgewatt.dev]
  resources: [edgenodes]
  verbs: [list, watch, create, patch, delete]
- apiGroups: [edgewatt.dev]
  resources: [edgenodes/status]
  verbs: [patch]
# Other people's pods take room, keep a machine on, and wake one while they are pending.
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch]
# A volume ties its pods to some Nodes, or to one at a time.
- apiGroups: [""]
  resources: [persistentvolumeclaims, persistentvolumes]
  verbs: [get]
# A pod that a replica would preempt is not in its way.
- apiGroups: [scheduling.k8s.io]
  resources: [priorityclasses]
  verbs: [list, watch]
# Longhorn runs on every Node, and keeps on only those that hold its data.
- apiGroups: [longhorn.io]
  resources: [replicas]
  verbs: [list, watch]
# A sleeping Node holds up a DaemonSet's update, and is woken for it.
- apiGroups: [apps]
  resources: [daemonsets]
  verbs: [list, watch]
# To tell a Gateway that is missing from one that is slow. It may be in any namespace.
- apiGroups: [gateway.networking.k8s.io]
  resources: [gateways]
  verbs: [list, watch]
# To tell a namespace that is deleted from one that is forbidden.
- apiGroups: [""]
  resources: [namespaces]
  {{- with .Values.watchNamespaces }}
  resourceNames: {{ toJson . }}
  {{- end }}
  verbs: [get]
{{- end }}

{{- define "edgewatt.rules.leases" -}}
# A dead Node's Lease is late long before the Node is NotReady.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [list, watch]
{{- end }}

{{- define "edgewatt.rules.finalizers" -}}
- apiGroups: [edgewatt.dev]
  resources: [placementplans]
  verbs: [list, watch, patch]
{{- end }}

{{- define "edgewatt.rules.own" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [edgewatt]
  verbs: [get, update]
# RBAC cannot limit a create by name.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
{{- if .Values.rbac.secretReads }}
- apiGroups: [""]
  resources: [secrets]
  verbs: [get]
{{- end }}
{{- end }}

{{- define "edgewatt.rules.jobs" -}}
- apiGroups: [batch]
  resources: [cronjobs]
  verbs: [get]
- apiGroups: [batch]
  resources: [jobs]
  verbs: [list, create, delete]
{{- end }}

{{- define "edgewatt.rules.hosts" -}}
- apiGroups: [metal3.io]
  resources: [baremetalhosts]
  verbs: [get, patch]
{{- end -}}

apiVersion: v1
kind: ServiceAccount
{{ include "edgewatt.metadata" . }}
{{- include "edgewatt.grant" (dict "root" . "name" "nodes") }}
{{- include "edgewatt.grant" (dict "root" . "name" "own" "namespace" .Release.Namespace) }}
{{- include "edgewatt.grant" (dict "root" . "name" "leases" "namespace" "kube-node-lease") }}
{{- range .Values.watchNamespaces | default (list "") }}
{{- include "edgewatt.grant" (dict "root" $ "name" "plans" "namespace" .) }}
{{- end }}
{{- range .Values.rbac.bareMetalHostNamespaces }}
{{- include "edgewatt.grant" (dict "root" $ "name" "hosts" "namespace" (trimSuffix "*" .)) }}
{{- end }}
{{- range .Values.rbac.powerJobNamespaces }}
{{- include "edgewatt.grant" (dict "root" $ "name" "jobs" "namespace" .) }}
{{- end }}
