{{- define "edgewatt.name" -}}
{{- $name := ternary .Release.Name (printf "%s-edgewatt" .Release.Name) (contains "edgewatt" .Release.Name) -}}
{{- $name | replace "." "-" | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{/* For objects outside the release's namespace, where two releases of one name could meet. */}}
{{- define "edgewatt.qualifiedName" -}}
{{ include "edgewatt.name" . }}:{{ .Release.Namespace }}
{{- end }}

{{- define "edgewatt.selector" -}}
app.kubernetes.io/name: edgewatt
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "edgewatt.labels" -}}
{{ include "edgewatt.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* The metadata of an object in the release's namespace. */}}
{{- define "edgewatt.metadata" -}}
metadata:
  name: {{ include "edgewatt.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "edgewatt.labels" . | nindent 4 }}
{{- end }}

{{/* Not empty when a plan may have an edge node powered off or removed. */}}
{{- define "edgewatt.nodesMayGo" -}}
{{- if or .Values.grants.powerOff .Values.nodes.autoscaled }}true{{ end -}}
{{- end }}

{{/* Not empty when the CRD of that name is in the cluster and does not belong to this release. */}}
{{- define "edgewatt.crdIsForeign" -}}
{{- with lookup "apiextensions.k8s.io/v1" "CustomResourceDefinition" "" .name -}}
{{- $name := dig "metadata" "annotations" "meta.helm.sh/release-name" "" . -}}
{{- $namespace := dig "metadata" "annotations" "meta.helm.sh/release-namespace" "" . -}}
{{- if or (ne $name $.root.Release.Name) (ne $namespace $.root.Release.Namespace) }}true{{ end -}}
{{- end -}}
{{- end }}

{{/* A role and its binding to the operator. Without a namespace they are cluster-wide. */}}
{{- define "edgewatt.grant" -}}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) -}}
{{- range $suffix := list "" "Binding" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}{{ $suffix }}
metadata:
  name: {{ include "edgewatt.qualifiedName" $.root }}:{{ $.name }}
  {{- with $.namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "edgewatt.labels" $.root | nindent 4 }}
{{- if $suffix }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ include "edgewatt.qualifiedName" $.root }}:{{ $.name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "edgewatt.name" $.root }}
    namespace: {{ $.root.Release.Namespace | quote }}
{{- else }}
rules:
  {{- include (printf "edgewatt.rules.%s" $.name) $.root | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}
