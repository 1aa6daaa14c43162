"""Status, conditions, events, metrics and the energy count, from the core's decisions. Pure."""
