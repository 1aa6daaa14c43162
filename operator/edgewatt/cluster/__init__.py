"""Kubernetes reads and writes, manifests and power drivers."""
