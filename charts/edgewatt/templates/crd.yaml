{{- /* A template, since Helm never upgrades what is in a chart's crds/ folder. */}}
{{- if and .Values.crd.install (not (include "edgewatt.crdIsForeign" .)) }}
{{- $crd := .Files.Get "files/crd.yaml" | fromYaml }}
{{- $_ := set $crd.metadata "labels" (include "edgewatt.labels" . | fromYaml) }}
{{- /* Deleting a CRD deletes every plan, and with them every model. */}}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{- toYaml $crd }}
{{- end }}
