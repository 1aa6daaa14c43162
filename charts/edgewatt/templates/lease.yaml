{{- /* The operator would create it, but then an uninstall would leave it behind. */ -}}
apiVersion: coordination.k8s.io/v1
kind: Lease
metadata:
  name: edgewatt
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "edgewatt.labels" . | nindent 4 }}
