{{- $prometheus := .Values.prometheus }}
{{- $secrets := dict "token" $prometheus.tokenSecret "ca.crt" $prometheus.caSecret "username" $prometheus.basicAuthSecret "password" $prometheus.basicAuthSecret }}
{{- if and $prometheus.tokenSecret $prometheus.basicAuthSecret }}
{{- fail "prometheus.tokenSecret and prometheus.basicAuthSecret cannot both be set" }}
{{- end }}
{{- if and .Values.grants.powerOff (not .Values.rbac.nodeWrites) }}
{{- fail "grants.powerOff needs rbac.nodeWrites: a Node is tainted before it is powered off" }}
{{- end }}
{{- if and .Values.grants.prometheus (not $prometheus.url) }}
{{- fail "grants.prometheus needs prometheus.url" }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
{{ include "edgewatt.metadata" . }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "edgewatt.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "edgewatt.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "edgewatt.name" . }}
      enableServiceLinks: false
      # The image names a numeric user, and a platform that assigns its own may do so.
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: edgewatt
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            - --metrics-address=:8080
            - --log-level={{ .Values.logLevel }}
            - --lease-seconds={{ .Values.leaseSeconds }}
            - --node-label={{ .Values.nodes.label }}
            - --cordon-namespaces={{ if .Values.rbac.nodeWrites }}{{ join "," .Values.grants.cordon }}{{ end }}
            {{- range .Values.watchNamespaces }}
            - --namespace={{ . }}
            {{- end }}
            {{- with .Values.grants.powerOff }}
            - --power-off-namespaces={{ join "," . }}
            {{- end }}
            {{- with .Values.grants.prometheus }}
            - --prometheus-namespaces={{ join "," . }}
            {{- end }}
            {{- with .Values.nodes.autoscaled }}
            - --autoscaled-nodes={{ join "," . }}
            {{- end }}
            {{- with .Values.nodes.keepOnDaemonSets }}
            - {{ printf "--keep-on-daemon-sets=%s" (join "," .) | quote }}
            {{- end }}
            {{- with .Values.nodes.ignorePods }}
            - {{ printf "--ignore-pods=%s" (join "," .) | quote }}
            {{- end }}
            {{- with $prometheus.url }}
            - {{ printf "--prometheus-url=%s" . | quote }}
            {{- end }}
            {{- if $prometheus.tokenSecret }}
            - --prometheus-token-file=/etc/edgewatt/prometheus/token
            {{- end }}
            {{- if $prometheus.basicAuthSecret }}
            - --prometheus-username-file=/etc/edgewatt/prometheus/username
            - --prometheus-password-file=/etc/edgewatt/prometheus/password
            {{- end }}
            {{- range $name, $value := $prometheus.headers }}
            - {{ printf "--prometheus-header=%s=%s" $name $value | quote }}
            {{- end }}
            {{- if $prometheus.caSecret }}
            - --prometheus-ca-file=/etc/edgewatt/prometheus/ca.crt
            {{- end }}
          env:
            {{- range $name, $path := dict "POD_NAME" "metadata.name" "POD_NAMESPACE" "metadata.namespace" "NODE_NAME" "spec.nodeName" }}
            - name: {{ $name }}
              valueFrom:
                fieldRef:
                  fieldPath: {{ $path }}
            {{- end }}
          ports:
            - name: metrics
              containerPort: 8080
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
            {{- if values $secrets | compact }}
            - name: prometheus
              mountPath: /etc/edgewatt/prometheus
              readOnly: true
            {{- end }}
      volumes:
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
        {{- if values $secrets | compact }}
        - name: prometheus
          projected:
            sources:
              {{- range $key, $secret := $secrets }}
              {{- if $secret }}
              - secret:
                  name: {{ quote $secret }}
                  items:
                    - {key: {{ $key }}, path: {{ $key }}}
              {{- end }}
              {{- end }}
        {{- end }}
      affinity:
        {{- if .Values.affinity }}
        {{- toYaml .Values.affinity | nindent 8 }}
        {{- else }}
        {{- include "edgewatt.affinity" . | nindent 8 }}
        {{- end }}
      tolerations:
        {{- include "edgewatt.tolerations" . | nindent 8 }}
      {{- range $field, $value := dict "nodeSelector" .Values.nodeSelector "priorityClassName" .Values.priorityClassName "imagePullSecrets" .Values.image.pullSecrets }}
      {{- with $value }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
