"""Inside a Job's pod: a DaskCluster that lasts as long as the run has work for it.

The operator's own DaskJob has no retries or deadline, drops `idleTimeout`, and would end a CronJob's Job as
soon as it was created. So the Job's pod does the run itself, and owns the cluster.
"""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import requests

from fluxcore.errors import ClusterError
from fluxcore.remote.network import TRANSIENT_STATUSES, Network, TransientError
from fluxcore.text import parse_yaml, read_text

T = TypeVar("T")

FOLDER_VARIABLE = "FLUXCORE_LAUNCH"
"""Names a folder that holds CLUSTER_TEMPLATE, token, ca.crt, namespace, pod-name, pod-uid and job-uid."""
CLUSTER_TEMPLATE = "cluster.yaml"
COMM_PORT, HTTP_PORT = "tcp-comm", "http-dashboard"
"""The names by which the operator knows the scheduler's ports."""
_JOB_LABEL = "fluxcore/job-uid"
_NETWORK = Network(retries=3)
"""At lightkube's 10 s for each attempt, a cluster's removal ends within a stopped pod's grace period."""
_POLL = 0.5

log = logging.getLogger("fluxcore")


@contextmanager
def launched(scheduler: T, tasks: int, stop: threading.Event, wait: float) -> Iterator[T | str]:
    """`scheduler` as it is; but in a pod from `fluxcore k8s` that was given none, a new cluster's address.

    Raises:
        InterruptedError: If `stop` is set before the scheduler answers.
    """
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder or scheduler is not None or os.environ.get("DASK_SCHEDULER_ADDRESS"):
        yield scheduler
        return
    pod = _Pod(Path(folder))
    cluster = pod.cluster(tasks)
    name = cluster["metadata"]["name"]
    pod.remove_clusters()  # that of an earlier attempt, if it was killed outright
    try:
        pod.create(cluster)
        log.info("Started the DaskCluster %s with %d workers", name, cluster["spec"]["worker"]["replicas"])
        yield _await_scheduler(pod, name, stop, wait)
    finally:
        try:
            pod.remove_clusters()
        except ClusterError as error:
            log.warning("The DaskCluster %s stays until it is idle or this pod is deleted. %s", name, error)


class _Pod:
    """This pod, and what it asks of the Kubernetes API."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.namespace, self.uid = self._read("namespace"), self._read("pod-uid")
        self.job = self._read("job-uid") or self.uid

    def cluster(self, tasks: int) -> dict[str, Any]:
        """The template, under a name that no other attempt has had, and with no more workers than tasks."""
        cluster = parse_yaml(self._read(CLUSTER_TEMPLATE), CLUSTER_TEMPLATE)
        metadata, spec = cluster["metadata"], cluster["spec"]
        metadata["name"] += f"-{self.uid[:8]}"
        metadata["labels"][_JOB_LABEL] = self.job
        metadata["ownerReferences"] = [
            {"apiVersion": "v1", "kind": "Pod", "name": self._read("pod-name"), "uid": self.uid}
        ]
        spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] = metadata["name"]
        spec["worker"]["replicas"] = min(spec["worker"]["replicas"], tasks)
        return cluster

    def create(self, cluster: dict[str, Any]) -> None:
        resource = _dask_clusters()
        # 409: the name is this pod's alone, so an earlier try arrived and only its answer was lost.
        self._request("post", resource, tolerated=409, obj=resource.from_dict(cluster))

    def remove_clusters(self) -> None:
        """Those of every attempt of this Job. Their pods and service go with them."""
        self._request(
            "deletecollection", _dask_clusters(), params={"labelSelector": f"{_JOB_LABEL}={self.job}"}
        )

    def service_addresses(self, name: str) -> dict[str, str] | None:
        """The address of each named port of a Service, or None while there is no such Service."""
        from lightkube.resources.core_v1 import Service

        service = self._request("get", Service, tolerated=404, name=name)
        if service is None:
            return None
        return {port.name: _address(service.spec.clusterIP, port.port) for port in service.spec.ports}

    def _read(self, name: str) -> str:
        return read_text(self.folder / name, "file").strip()

    @cached_property
    def _client(self) -> Any:
        """lightkube's lower-level client, since its `Client` cannot delete by label."""
        from lightkube import ConfigError, KubeConfig
        from lightkube.config.client_adapter import ConnectionParams
        from lightkube.core.generic_client import GenericSyncClient

        try:
            config = KubeConfig.from_service_account(self.folder)
        except (ConfigError, KeyError):
            raise ClusterError(
                f"{FOLDER_VARIABLE} is set, but this is not a Kubernetes pod. Unset it."
            ) from None
        # A proxy in the environment is for the world outside the cluster.
        return GenericSyncClient(ConnectionParams(trust_env=False), config, self.namespace)

    def _request(self, verb: str, resource: type, tolerated: int | None = None, **content: Any) -> Any:
        """The object that the API answers with; None if its status is the `tolerated` one."""
        from httpx2 import TransportError
        from lightkube import ApiError

        def attempt() -> Any:
            try:
                return self._client.request(verb, resource, **content)
            except TransportError as error:
                raise TransientError(
                    f"Cannot reach the Kubernetes API: {error}. Check the network."
                ) from None
            except ApiError as error:
                status = error.response.status_code
                if status == tolerated:
                    return None
                kind = TransientError if status in TRANSIENT_STATUSES else ClusterError
                raise kind(_refusal(status, error.status.message)) from None

        try:
            return _NETWORK.retried(attempt)
        except TransientError as error:
            raise ClusterError(str(error)) from None


def _dask_clusters() -> Any:
    from lightkube.generic_resource import create_namespaced_resource

    return create_namespaced_resource("kubernetes.dask.org", "v1", "DaskCluster", "daskclusters")


def _refusal(status: int, reason: str | None) -> str:
    if status == 404:
        return "This cluster has no Dask operator. Install it, or use `fluxcore k8s --single-pod`."
    return (
        f"Kubernetes refused a request ({status}): {reason or 'it gave no reason'}. "
        "Check the namespace's quota, and that all that `fluxcore k8s` printed was applied."
    )


def _await_scheduler(pod: _Pod, name: str, stop: threading.Event, wait: float) -> str:
    """By the service's IP address, since DNS would remember for a while that its name did not exist."""
    deadline, service = time.monotonic() + wait, None
    while True:
        service = service or pod.service_addresses(f"{name}-scheduler")
        if service and _healthy(service[HTTP_PORT]):
            return f"tcp://{service[COMM_PORT]}"
        if stop.wait(_POLL):
            raise InterruptedError
        if time.monotonic() > deadline:
            remedy = (
                "`kubectl get events` tells why; check the image and the namespace's quota."
                if service
                else "Check that the Dask operator is running and watches this namespace."
            )
            raise ClusterError(f"The scheduler of {name} did not start within {wait:g} s. {remedy}")


def _healthy(address: str) -> bool:
    with suppress(requests.RequestException), requests.Session() as session:
        session.trust_env = False
        return session.get(f"http://{address}/health", timeout=2).ok
    return False


def _address(host: str, port: int | str) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
