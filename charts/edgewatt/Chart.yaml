apiVersion: v2
name: edgewatt
description: Places inference models on edge GPU nodes so that idle nodes can sleep
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.30.0-0"
keywords: [energy, gpu, edge, inference, operator]
