"""From traces to metrics with confidence intervals, and paired comparisons."""
