"""What should run where. Knows nothing of Kubernetes."""
