{{- /* Labels that a Prometheus or a Grafana selects by take the place of ours. */}}
{{- define "edgewatt.monitoringMetadata" -}}
{{- $metadata := include "edgewatt.metadata" .root | fromYaml -}}
{{- mergeOverwrite $metadata (dict "metadata" (dict "labels" (.labels | default dict))) | toYaml -}}
{{- end }}

{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "edgewatt.monitoringMetadata" (dict "root" $ "labels" .labels) }}
spec:
  selector:
    matchLabels:
      {{- include "edgewatt.selector" $ | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .interval }}
{{- end }}
{{- end }}

{{- with .Values.monitoring.prometheusRule }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "edgewatt.monitoringMetadata" (dict "root" $ "labels" .labels) }}
spec:
  {{- $.Files.Get "files/alerts.yaml" | replace "namespace: edgewatt-system" (printf "namespace: %q" $.Release.Namespace) | nindent 2 }}
{{- end }}
{{- end }}

{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "edgewatt.monitoringMetadata" (dict "root" $ "labels" .labels) }}
data:
  edgewatt.json: |
    {{- $.Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
{{- end }}
