"""A trace, run through the operator's core and through baselines, all in the simulated cluster."""
