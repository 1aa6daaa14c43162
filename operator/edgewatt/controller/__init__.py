"""The process: the Lease, watches, loops, the solver's pool, the server. It decides nothing."""
