"""The methods for the paper's kind of network. They use `planning/`, and never the reverse."""
