"""The benchmark that loadgen/compare runs. docs/performance.md describes its method."""
