"""What several commands need: flags, inputs, the cluster, and parts of their output."""
