kind: ConfigMap
apiVersion: v1
metadata:
  name: forecast-0
  namespace: edge
  uid: 5adf1e89-dcc6-482f-bdf1-704ab6d7e881
  creationTimestamp: '2026-12-20T09:52:42Z'
data:
  forecast.jsonl: '{"start":"2026-01-01T00:00:00Z","slotSeconds":3600.0}

    {"baseStation":"quay","model":"detector","requests":[126000,126000]}

    '
  format: '1'
