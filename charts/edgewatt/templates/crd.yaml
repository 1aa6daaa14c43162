{{- /* A template, since Helm never upgrades what is in a chart's crds/ folder. */}}
{{- range $file := ternary (list "files/crd.yaml" "files/edge-node-crd.yaml") list .Values.crd.install }}
{{- $crd := $.Files.Get $file | fromYaml }}
{{- if not (include "edgewatt.crdIsForeign" (dict "root" $ "name" $crd.metadata.name)) }}
{{- $_ := set $crd.metadata "labels" (include "edgewatt.labels" $ | fromYaml) }}
{{- /* Deleting a CRD deletes every plan with its models, or all that could wake a machine. */}}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
