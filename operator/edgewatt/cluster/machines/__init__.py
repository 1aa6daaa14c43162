"""EdgeNodes, and the real world of the machines' loop."""
