"""The internals of `one-step`. docs/method.md describes how they fit together."""
