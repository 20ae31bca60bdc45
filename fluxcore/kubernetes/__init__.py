"""Runs on Kubernetes: the manifests, and the dask cluster that a run's pod starts for itself."""
