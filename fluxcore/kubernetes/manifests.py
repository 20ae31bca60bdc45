"""The objects that run a recipe on Kubernetes. Making them asks nothing of the network."""

import base64
import hashlib
import re

from fluxcore.engine.recipe import Recipe
from fluxcore.errors import NoScenesError, UsageError, warn
from fluxcore.kubernetes.bundle import bundle
from fluxcore.kubernetes.cron import parse_schedule
from fluxcore.kubernetes.dump import dump
from fluxcore.kubernetes.launch import CLUSTER_TEMPLATE, HTTP_PORT
from fluxcore.kubernetes.options import JobOptions
from fluxcore.kubernetes.pods import PORTS, RUNNER, Manifest, runner_pod, scheduler_pod, worker_pod

_STEM = 26
"""Characters of the recipe's name that keep a cluster's name within the operator's limit of 53."""
_IDLE_SECONDS = 900
_KEPT_SECONDS = 7 * 24 * 3600
_LATEST_START_SECONDS = 3600
_LARGEST_CLIENT_SIDE = 200_000
"""Plain `kubectl apply` copies an object into an annotation, which holds 256 KiB."""
_RBAC = "rbac.authorization.k8s.io"
_INSTANCE = "app.kubernetes.io/instance"


def render(recipe: Recipe, options: JobOptions) -> str:
    """YAML for `kubectl apply`, with each object before those that need it."""
    schedule = None if options.schedule is None else parse_schedule(options.schedule)
    files = bundle(recipe)
    name = _name(recipe, scheduled=bool(schedule))
    account = options.service_account or name
    objects = [] if options.service_account else [_object("v1", "ServiceAccount", name)]
    if not options.single_pod:
        files[CLUSTER_TEMPLATE] = dump(_cluster(name, options, account)).encode()
        objects += [*_permissions(name, account, options.namespace), _network_policy(name)]
    config = _config_map(name, files)
    job = _job(name, options, runner_pod(options, account, config["metadata"]["name"]))
    if schedule:
        workload = _object("batch/v1", "CronJob", name, spec=_cron_job(name, schedule, job))
    else:
        workload = _object("batch/v1", "Job", name, spec=job)
    objects += [config, workload]
    if options.namespace:
        for manifest in objects:
            manifest["metadata"]["namespace"] = options.namespace
    if schedule and not (recipe.period.rolling or recipe.period.so_far):
        warn(f'Every run will map {recipe.period}. Did you mean a period like "last 30 days"?')
    return dump(*objects)


def _name(recipe: Recipe, scheduled: bool) -> str:
    """The same while the results go to the same place, so that Kubernetes allows just one such Job."""
    stem = re.sub(r"[^a-z0-9]+", "-", recipe.name.lower())[:_STEM].rstrip("-")
    return f"fluxcore-{stem}-{_digest([recipe.name, str(recipe.output).rstrip('/'), scheduled])}"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:8]


def _labels(name: str) -> dict[str, str]:
    return {"app.kubernetes.io/name": "fluxcore", _INSTANCE: name}


def _object(api: str, kind: str, name: str, **body: object) -> Manifest:
    return {"apiVersion": api, "kind": kind, "metadata": {"name": name, "labels": _labels(name)}, **body}


def _config_map(name: str, files: dict[str, bytes]) -> Manifest:
    """Named for its content, so that a run and its retries keep the recipe that they began with."""
    config = _object("v1", "ConfigMap", name, immutable=True)
    config["metadata"]["name"] += f"-{_digest(sorted(files.items()))}"
    for key, data in sorted(files.items()):
        if re.fullmatch(rb"[\n\x20-\x7e]*", data):
            config.setdefault("data", {})[key] = data.decode()
        else:
            config.setdefault("binaryData", {})[key] = base64.b64encode(data).decode()
    if len(repr(config)) > _LARGEST_CLIENT_SIDE:
        warn("The recipe's files are too large for plain `kubectl apply`. Add --server-side to it.")
    return config


def _job(name: str, options: JobOptions, pod: Manifest) -> Manifest:
    final = [UsageError.exit_code, NoScenesError.exit_code]
    return {
        "activeDeadlineSeconds": round(options.deadline * 3600),
        "backoffLimit": options.retries,
        "podFailurePolicy": {
            "rules": [
                {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
                {
                    "action": "FailJob",
                    "onExitCodes": {"containerName": RUNNER, "operator": "In", "values": final},
                },
            ]
        },
        "podReplacementPolicy": "Failed",
        "ttlSecondsAfterFinished": _KEPT_SECONDS,
        "template": {"metadata": {"labels": _labels(name)}, "spec": pod},
    }


def _cron_job(name: str, schedule: str, job: Manifest) -> Manifest:
    return {
        "schedule": schedule,
        "timeZone": "Etc/UTC",
        "concurrencyPolicy": "Forbid",
        "startingDeadlineSeconds": _LATEST_START_SECONDS,
        "successfulJobsHistoryLimit": 3,
        "failedJobsHistoryLimit": 3,
        "jobTemplate": {"metadata": {"labels": _labels(name)}, "spec": job},
    }


def _cluster(name: str, options: JobOptions, account: str) -> Manifest:
    """A template. Each attempt adds to its name, and the operator gives its labels to every pod."""
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [
            {"name": key, "protocol": "TCP", "port": port, "targetPort": key} for key, port in PORTS.items()
        ],
    }
    spec = {
        "idleTimeout": _IDLE_SECONDS,
        "scheduler": {"spec": scheduler_pod(options, account), "service": service},
        "worker": {"replicas": options.workers, "spec": worker_pod(options, account)},
    }
    return _object("kubernetes.dask.org/v1", "DaskCluster", name, spec=spec)


def _permissions(name: str, account: str, namespace: str | None) -> list[Manifest]:
    rules = [
        {
            "apiGroups": ["kubernetes.dask.org"],
            "resources": ["daskclusters"],
            "verbs": ["create", "deletecollection"],
        },
        {"apiGroups": [""], "resources": ["services"], "verbs": ["get"]},
    ]
    subject = {"kind": "ServiceAccount", "name": account} | ({"namespace": namespace} if namespace else {})
    role = {"apiGroup": _RBAC, "kind": "Role", "name": name}
    return [
        _object(f"{_RBAC}/v1", "Role", name, rules=rules),
        _object(f"{_RBAC}/v1", "RoleBinding", name, roleRef=role, subjects=[subject]),
    ]


def _network_policy(name: str) -> Manifest:
    """Dask runs the code of whoever reaches it, and the workers hold the store's keys."""
    own = {"matchLabels": {_INSTANCE: name}}
    operator = {
        "namespaceSelector": {},
        "podSelector": {"matchLabels": {"app.kubernetes.io/name": "dask-kubernetes-operator"}},
    }
    ingress = [
        {"from": [{"podSelector": own}]},
        {"from": [operator], "ports": [{"protocol": "TCP", "port": PORTS[HTTP_PORT]}]},
    ]
    spec = {"podSelector": own, "policyTypes": ["Ingress"], "ingress": ingress}
    return _object("networking.k8s.io/v1", "NetworkPolicy", name, spec=spec)
