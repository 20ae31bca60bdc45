"""What `fluxcore k8s` is told besides the recipe."""

import re
from dataclasses import dataclass

from fluxcore.errors import RecipeError

_LABEL = r"[a-z0-9](?:[-a-z0-9]{0,61}[a-z0-9])?"
_NAME = rf"(?=.{{1,253}}$){_LABEL}(?:\.{_LABEL})*"
_PATH_PART = r"[a-z0-9]+(?:(?:\.|__?|-+)[a-z0-9]+)*"
_IMAGE = (
    rf"(?=.{{1,500}}$)(?:[A-Za-z0-9.-]+(?::\d+)?/)?{_PATH_PART}(?:/{_PATH_PART})*"
    r"(?::\w[\w.-]{0,127})?(?:@sha\d+:[a-f0-9]{64,})?"
)
_LONGEST_DEADLINE = 24 * 366


@dataclass(frozen=True)
class JobOptions:
    """`memory` is in GiB, for each worker and for the run's own process. `deadline` is in hours."""

    image: str
    schedule: str | None
    single_pod: bool
    workers: int
    memory: int
    deadline: float
    retries: int
    secrets: tuple[str, ...]
    service_account: str | None
    namespace: str | None

    def __post_init__(self) -> None:
        # No message quotes the value, which may be a key given in place of its Secret's name.
        if not re.fullmatch(_IMAGE, self.image, re.ASCII):
            raise RecipeError(
                "--image should be like registry.example.org/team/fluxcore:0.1.0, its path in lower case."
            )
        names = [
            *(("--secret", name, _NAME) for name in self.secrets),
            ("--service-account", self.service_account, _NAME),
            ("--namespace", self.namespace, _LABEL),
        ]
        for option, name, pattern in names:
            if name is not None and not re.fullmatch(pattern, name):
                raise RecipeError(
                    f"{option} takes the name of a Kubernetes object: up to 63 lower-case letters, digits "
                    "and hyphens, starting and ending with a letter or digit."
                )
        if not 1 / 60 <= self.deadline <= _LONGEST_DEADLINE:
            raise RecipeError("--deadline is in hours, from a minute to a year, as in --deadline 1.5.")
