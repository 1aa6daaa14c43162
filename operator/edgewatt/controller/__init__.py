"""The running operator: Kopf wiring, the slot loop, status and metrics."""
