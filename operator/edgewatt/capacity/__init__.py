"""What GPUs can hold, carry and draw. It has no solver, and knows nothing of Kubernetes."""
