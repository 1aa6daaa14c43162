"""The price search, for the paper's model. docs/method.md describes how its parts fit together."""
