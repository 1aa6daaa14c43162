apiVersion: v1
kind: Service
{{ include "edgewatt.metadata" . }}
spec:
  # Headless: only the leader has the plans' series, so each replica is scraped by itself.
  clusterIP: None
  selector:
    {{- include "edgewatt.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: 8080
      targetPort: metrics
