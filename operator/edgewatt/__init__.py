"""edgewatt places inference models on edge GPU nodes so that idle nodes can sleep.

The public interface is the command line, the PlacementPlan resource, the metrics and the chart.
The one public Python name is `__version__`; every module below this one is internal.
"""

__version__ = "0.2.0"
