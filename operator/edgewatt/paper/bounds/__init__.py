"""Lower bounds on the cost of a whole forecast (section III-C). docs/method.md describes them."""
