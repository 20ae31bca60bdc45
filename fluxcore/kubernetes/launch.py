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
from pathlib import Path
from typing import Any, TypeVar

import requests

from fluxcore.errors import ClusterError
from fluxcore.imagery.access import http_session
from fluxcore.remote.storage import Network
from fluxcore.text import parse_yaml, read_text

T = TypeVar("T")

FOLDER_VARIABLE = "FLUXCORE_LAUNCH"
"""Names a folder that holds CLUSTER_TEMPLATE, token, ca.crt, namespace, pod-name, pod-uid and job-uid."""
CLUSTER_TEMPLATE = "cluster.yaml"
COMM_PORT, HTTP_PORT = "tcp-comm", "http-dashboard"
"""The names by which the operator knows the scheduler's ports."""
_JOB_LABEL = "fluxcore/job-uid"
_NETWORK = Network(timeout=10, retries=3)
"""Short enough for the cluster's removal to end within a stopped pod's grace period."""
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
        self._clusters = f"/apis/kubernetes.dask.org/v1/namespaces/{self.namespace}/daskclusters"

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
        # 409: the name is this pod's alone, so an earlier try arrived and only its answer was lost.
        self._request("POST", self._clusters, tolerated=409, json=cluster)

    def remove_clusters(self) -> None:
        """Those of every attempt of this Job. Their pods and service go with them."""
        self._request("DELETE", self._clusters, params={"labelSelector": f"{_JOB_LABEL}={self.job}"})

    def service(self, name: str) -> dict[str, Any] | None:
        found = self._request("GET", f"/api/v1/namespaces/{self.namespace}/services/{name}", tolerated=404)
        return found.json()["spec"] if found.ok else None

    def _read(self, name: str) -> str:
        return read_text(self.folder / name, "file").strip()

    def _request(self, method: str, path: str, tolerated: int = 200, **content: Any) -> requests.Response:
        host, port = (os.environ.get(f"KUBERNETES_SERVICE_{part}") for part in ("HOST", "PORT"))
        if not host or not port:
            raise ClusterError(f"{FOLDER_VARIABLE} is set, but this is not a Kubernetes pod. Unset it.")
        try:
            with http_session(_NETWORK) as session:
                session.trust_env = False  # a proxy is for the world outside the cluster
                response = session.request(
                    method,
                    f"https://{_address(host, port)}{path}",
                    headers={"Authorization": f"Bearer {self._read('token')}"},  # it rotates
                    verify=str(self.folder / "ca.crt"),
                    timeout=_NETWORK.timeout,
                    **content,
                )
        except OSError as error:
            raise ClusterError(f"Cannot reach the Kubernetes API: {error}. Check the network.") from None
        if not response.ok and response.status_code != tolerated:
            raise ClusterError(_refusal(response))
        return response


def _refusal(response: requests.Response) -> str:
    if response.status_code == 404:
        return "This cluster has no Dask operator. Install it, or use `fluxcore k8s --single-pod`."
    reason = response.reason
    with suppress(ValueError, LookupError):
        reason = response.json()["message"]
    return (
        f"Kubernetes refused a request ({response.status_code}): {reason}. "
        "Check the namespace's quota, and that all that `fluxcore k8s` printed was applied."
    )


def _await_scheduler(pod: _Pod, name: str, stop: threading.Event, wait: float) -> str:
    """By the service's IP address, since DNS would remember for a while that its name did not exist."""
    deadline, service = time.monotonic() + wait, None
    while True:
        if service := service or pod.service(f"{name}-scheduler"):
            at = {port["name"]: _address(service["clusterIP"], port["port"]) for port in service["ports"]}
            if _healthy(at[HTTP_PORT]):
                return f"tcp://{at[COMM_PORT]}"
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
