"""The real world of the core: reads Kubernetes as `Observed`, and carries out a `Decision`."""
