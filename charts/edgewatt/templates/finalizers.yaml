{{- /*
A namespace's Roles are deleted along with its plans, so the right to take the finalizer off those
plans must be held outside it. RBAC can only give that for every namespace, and so an admission
policy takes it back for those that are not watched.
*/ -}}
{{- if and .Values.watchNamespaces (ne (toString .Values.rbac.finalizePlans) "false") }}
{{- $name := printf "%s.%s" (include "edgewatt.name" .) .Release.Namespace }}
{{- $user := printf "system:serviceaccount:%s:%s" .Release.Namespace (include "edgewatt.name" .) }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "edgewatt.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [edgewatt.dev]
        apiVersions: ["*"]
        resources: [placementplans]
        operations: [CREATE, UPDATE]
  matchConditions:
    - name: this-operator
      expression: {{ printf "request.userInfo.username == %q" $user | quote }}
  validations:
    - expression: {{ printf "request.namespace in %s" (toJson .Values.watchNamespaces) | quote }}
      message: this operator does not watch that namespace
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "edgewatt.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- include "edgewatt.grant" (dict "root" . "name" "finalizers") }}
{{- end }}
