{{/*
Only preferences, since every Node may be an edge node. One that runs a replica stays powered on.
*/}}
{{- define "edgewatt.affinity" -}}
{{- $label := quote .Values.nodes.label -}}
nodeAffinity:
  preferredDuringSchedulingIgnoredDuringExecution:
    - weight: 100
      preference:
        matchExpressions:
          - {key: {{ $label }}, operator: DoesNotExist}
    # Of those, a worker before the control plane.
    - weight: 20
      preference:
        matchExpressions:
          - {key: {{ $label }}, operator: DoesNotExist}
          - {key: node-role.kubernetes.io/control-plane, operator: DoesNotExist}
    # Of the edge nodes, one that is never powered off anyway.
    - weight: 50
      preference:
        matchExpressions:
          - {key: {{ $label }}, operator: Exists}
          - {key: node-role.kubernetes.io/control-plane, operator: Exists}
# One replica to an edge node. A pod that is being evicted counts, so its successor goes elsewhere.
podAntiAffinity:
  preferredDuringSchedulingIgnoredDuringExecution:
    - weight: 100
      podAffinityTerm:
        topologyKey: {{ $label }}
        labelSelector:
          matchLabels:
            {{- include "edgewatt.selector" . | nindent 12 }}
{{- end }}

{{- define "edgewatt.tolerations" -}}
{{- $own := list }}
{{- range list "node-role.kubernetes.io/control-plane" "node-role.kubernetes.io/master" }}
{{- $own = append $own (dict "key" . "effect" "NoSchedule") }}
{{- end }}
{{- if ne (toString .Values.tolerateCordons) "false" }}
{{- range list "idle" "reserved" }}
{{- $own = append $own (dict "key" "edgewatt.dev/closed" "value" . "effect" "NoSchedule") }}
{{- end }}
{{- end }}
{{- /* Kubernetes would leave a replica on a dead Node for five minutes. */}}
{{- range list "node.kubernetes.io/not-ready" "node.kubernetes.io/unreachable" }}
{{- $own = append $own (dict "key" . "effect" "NoExecute" "tolerationSeconds" 15) }}
{{- end }}
{{- $all := .Values.tolerations | default list }}
{{- $keys := list }}
{{- range $all }}
{{- $keys = append $keys .key }}
{{- end }}
{{- range $own }}
{{- if not (has .key $keys) }}
{{- $all = append $all (set . "operator" (ternary "Equal" "Exists" (hasKey . "value"))) }}
{{- end }}
{{- end }}
{{- toYaml $all }}
{{- end }}
