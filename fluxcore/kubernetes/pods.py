"""The pods of a run. No text from a recipe enters a command or a variable, where `$(NAME)` would expand."""

from typing import Any, TypeAlias

from fluxcore.engine.cluster import THREADS_PER_WORKER
from fluxcore.engine.prefork import WORKER_ENVIRONMENT
from fluxcore.kubernetes.bundle import RECIPE
from fluxcore.kubernetes.launch import CLUSTER_TEMPLATE, COMM_PORT, FOLDER_VARIABLE, HTTP_PORT
from fluxcore.kubernetes.options import JobOptions

Manifest: TypeAlias = dict[str, Any]

RUNNER = "run"
PORTS = {COMM_PORT: 8786, HTTP_PORT: 8787}
"""The operator takes these numbers for granted."""
_USER = 10001
_RECIPE_FOLDER = "/etc/fluxcore"
_LAUNCH_FOLDER = "/var/run/fluxcore"
_GRACE_SECONDS = 120
"""For a stopped run to bring its catalog up to date, write its record and remove its cluster."""
_POD_FACTS = {
    "namespace": "metadata.namespace",
    "pod-name": "metadata.name",
    "pod-uid": "metadata.uid",
    "job-uid": "metadata.labels['batch.kubernetes.io/controller-uid']",
}
_WRITABLE = {"HOME": "/tmp", "TMPDIR": "/tmp", "NUMBA_CACHE_DIR": "/tmp/numba"}
# The operator asks the scheduler's HTTP API whether it is idle, and that API is off by default.
_ROUTES = ["distributed.http.health", "distributed.http.scheduler.api"]
_SCHEDULER = {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": repr(_ROUTES)}
_WORKER = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    **WORKER_ENVIRONMENT,
}


def runner_pod(options: JobOptions, account: str, files: str) -> Manifest:
    """Runs the recipe in the ConfigMap `files`. It alone has a token for the Kubernetes API, if any has."""
    command = ["fluxcore", "run", f"{_RECIPE_FOLDER}/{RECIPE}"]
    if options.single_pod:
        command += ["--workers", str(options.workers)]
        container = _container(
            RUNNER, command, options, options.workers, options.memory * (options.workers + 1)
        )
    else:
        container = _container(RUNNER, command, options, 1, options.memory, {FOLDER_VARIABLE: _LAUNCH_FOLDER})
    pod = _pod(container | _secrets(options), account)
    _mount(pod, "recipe", _RECIPE_FOLDER, {"configMap": {"name": files}})
    if not options.single_pod:
        _mount(pod, "launch", _LAUNCH_FOLDER, {"projected": {"sources": _launch_files(files)}})
    return pod | {
        "restartPolicy": "Never",
        "terminationGracePeriodSeconds": _GRACE_SECONDS,
        "shareProcessNamespace": True,  # as process 1, it would ignore a SIGTERM that came while it planned
    }


def scheduler_pod(options: JobOptions, account: str) -> Manifest:
    container = _container("scheduler", ["dask", "scheduler", "--no-dashboard"], options, 0.5, 2, _SCHEDULER)
    container["ports"] = [
        {"name": name, "containerPort": port, "protocol": "TCP"} for name, port in PORTS.items()
    ]
    container["readinessProbe"] = {
        "httpGet": {"path": "/health", "port": HTTP_PORT},
        "periodSeconds": 5,
        "timeoutSeconds": 5,
        "failureThreshold": 12,
    }
    return _pod(container, account)


def worker_pod(options: JobOptions, account: str) -> Manifest:
    """Kubernetes restarts a worker that runs out of memory. Dask would pause it, with nothing to spill."""
    command = [
        *("dask", "worker", "--name", "$(DASK_WORKER_NAME)", "--nthreads", str(THREADS_PER_WORKER)),
        *("--no-nanny", "--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    ]
    return _pod(
        _container("worker", command, options, 1, options.memory, _WORKER) | _secrets(options), account
    )


def _container(
    name: str,
    command: list[str],
    options: JobOptions,
    cores: float,
    gib: int,
    env: dict[str, str] | None = None,
) -> Manifest:
    size = {"cpu": f"{cores:g}", "memory": f"{gib}Gi"}
    return {
        "name": name,
        "image": options.image,
        "command": command[:1],
        "args": command[1:],
        "workingDir": "/tmp",
        "env": [{"name": key, "value": value} for key, value in (_WRITABLE | (env or {})).items()],
        "resources": {"requests": size, "limits": size},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [{"name": "tmp", "mountPath": "/tmp"}],
    }


def _secrets(options: JobOptions) -> Manifest:
    return {"envFrom": [{"secretRef": {"name": name}} for name in options.secrets]} if options.secrets else {}


def _pod(container: Manifest, account: str) -> Manifest:
    return {
        "serviceAccountName": account,
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,  # dask would take a service's DASK_... variables for its settings
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": _USER,
            "runAsGroup": _USER,
            "fsGroup": _USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [{"name": "tmp", "emptyDir": {}}],
    }


def _mount(pod: Manifest, name: str, path: str, source: Manifest) -> None:
    pod["volumes"].append({"name": name, **source})
    pod["containers"][0]["volumeMounts"].append({"name": name, "mountPath": path, "readOnly": True})


def _launch_files(files: str) -> list[Manifest]:
    facts = [{"path": path, "fieldRef": {"fieldPath": field}} for path, field in _POD_FACTS.items()]
    return [
        {"configMap": {"name": files, "items": [{"key": CLUSTER_TEMPLATE, "path": CLUSTER_TEMPLATE}]}},
        {"configMap": {"name": "kube-root-ca.crt", "items": [{"key": "ca.crt", "path": "ca.crt"}]}},
        {"serviceAccountToken": {"path": "token"}},
        {"downwardAPI": {"items": facts}},
    ]
