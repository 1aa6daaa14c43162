"""The official client, speaking plain JSON, with time limits and retries.

Objects stay dictionaries: the client's typed models would parse every field of every pod on each
read, and they do not cover custom resources.
"""

import asyncio
import json
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import aiohttp
import tenacity
import yaml
from kubernetes.aio import client, config

from edgewatt import __version__
from edgewatt.api.base import API_VERSION, KIND, PLURAL
from edgewatt.errors import InputError

Object = dict[str, Any]
_Result = TypeVar("_Result")

FIELD_MANAGER = "edgewatt"
REQUEST_SECONDS = 20.0
_ACCOUNT_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_BACK_OFF = tenacity.wait_exponential(multiplier=0.2, max=5) + tenacity.wait_random(0, 0.2)


@dataclass(frozen=True)
class Resource:
    api_version: str
    kind: str
    plural: str

    def path(self, namespace: str | None, name: str | None = None) -> str:
        root = "apis" if "/" in self.api_version else "api"
        scope = f"namespaces/{namespace}" if namespace else None
        return "/" + "/".join(filter(None, (root, self.api_version, scope, self.plural, name)))


PLANS = Resource(API_VERSION, KIND, PLURAL)
NODES = Resource("v1", "Node", "nodes")
PODS = Resource("v1", "Pod", "pods")
SERVICES = Resource("v1", "Service", "services")
CONFIG_MAPS = Resource("v1", "ConfigMap", "configmaps")
SECRETS = Resource("v1", "Secret", "secrets")
EVENTS = Resource("v1", "Event", "events")
DEPLOYMENTS = Resource("apps/v1", "Deployment", "deployments")
ENDPOINT_SLICES = Resource("discovery.k8s.io/v1", "EndpointSlice", "endpointslices")
LEASES = Resource("coordination.k8s.io/v1", "Lease", "leases")
HTTP_ROUTES = Resource("gateway.networking.k8s.io/v1", "HTTPRoute", "httproutes")
BARE_METAL_HOSTS = Resource("metal3.io/v1alpha1", "BareMetalHost", "baremetalhosts")


class ApiError(Exception):
    """The API server refused a request. `status` is 0 when it did not answer."""

    def __init__(self, status: int, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after

    @property
    def passing(self) -> bool:
        return self.status in (0, 429) or self.status >= 500


class Kube:
    """A connection to one cluster. `namespace` is the pod's own, or the kubeconfig's."""

    def __init__(self, api: Any, namespace: str, attempts: int) -> None:
        self.namespace = namespace
        self._api = api
        self._attempts = attempts
        self._may_write: Callable[[], bool] = lambda: True

    @property
    def configuration(self) -> Any:
        return self._api.configuration

    def fenced(self, may_write: Callable[[], bool]) -> "Kube":
        """The same connection, refusing each attempt to write while `may_write` says no."""
        kube = Kube(self._api, self.namespace, self._attempts)
        kube._may_write = may_write
        return kube

    async def serves(self, resource: Resource) -> bool:
        """Whether a custom resource's definition is installed."""
        group = await self._get(f"/apis/{resource.api_version}") or {}
        return any(each["name"] == resource.plural for each in group.get("resources", []))

    async def get(self, resource: Resource, namespace: str | None, name: str) -> Object | None:
        return await self._get(resource.path(namespace, name))

    async def find(
        self, resource: Resource, namespace: str | None = None, labels: str = "", fields: str = ""
    ) -> list[Object]:
        """List by label and field selector, in all namespaces when `namespace` is None."""
        query = {"labelSelector": labels, "fieldSelector": fields}
        reply = await self._request("GET", resource.path(namespace), query=query)
        return reply["items"] or []

    async def create(self, resource: Resource, body: Object, dry_run: bool = False) -> Object:
        """A dry run also refuses unknown fields, as apply would."""
        query = {"dryRun": "All", "fieldValidation": "Strict"} if dry_run else {}
        path = resource.path(body["metadata"].get("namespace"))
        return await self._request("POST", path, body, query)

    async def replace(self, resource: Resource, body: Object) -> Object:
        return await self._request("PUT", _path_of(resource, body), body)

    async def apply(self, resource: Resource, body: Object) -> Object:
        """Server-side apply, taking back any field that someone else has set."""
        path, query = _path_of(resource, body), {"force": "true"}
        return await self._request("PATCH", path, body, query, "application/apply-patch+yaml")

    async def patch(
        self, resource: Resource, target: Object, patch: Object | list[Object], part: str = ""
    ) -> Object:
        """Patch `target` or a subresource: a dictionary is a merge patch, a list a JSON patch."""
        path = _path_of(resource, target) + (f"/{part}" if part else "")
        form = "json" if isinstance(patch, list) else "merge"
        return await self._request("PATCH", path, patch, {}, f"application/{form}-patch+json")

    async def delete(self, resource: Resource, target: Object) -> None:
        try:
            await self._request("DELETE", _path_of(resource, target))
        except ApiError as error:
            if error.status != 404:
                raise

    async def _get(self, path: str) -> Object | None:
        try:
            return await self._request("GET", path)
        except ApiError as error:
            if error.status == 404:
                return None
            raise

    async def _request(
        self,
        method: str,
        path: str,
        body: Object | list[Object] | None = None,
        query: Mapping[str, str] | None = None,
        content_type: str = "application/json",
    ) -> Object:
        parameters = [(key, value) for key, value in (query or {}).items() if value]
        if body is not None:
            parameters.append(("fieldManager", FIELD_MANAGER))
        retrying = tenacity.AsyncRetrying(
            retry=tenacity.retry_if_exception(lambda e: isinstance(e, ApiError) and e.passing),
            stop=tenacity.stop_after_attempt(self._attempts),
            wait=_pause,
            reraise=True,
        )
        return await retrying(self._send, method, path, body, parameters, content_type)

    async def _send(
        self, method: str, path: str, body: Any, query: list[tuple[str, str]], content_type: str
    ) -> Object:
        if method != "GET" and not self._may_write():
            raise ApiError(403, f"{method} {path}: this replica no longer holds the Lease")
        _, url, headers, _, _ = await self._api.param_serialize(
            method,
            path,
            query_params=query,
            header_params={"Accept": "application/json", "Content-Type": content_type},
            auth_settings=["BearerToken"],
        )
        try:
            response = await self._api.call_api(
                method, url, headers, body, _request_timeout=REQUEST_SECONDS
            )
            data = await response.read()
        except (aiohttp.ClientError, OSError) as error:
            cause = str(error) or "timed out"
            raise ApiError(0, f"the API server did not answer {method} {path}: {cause}") from error
        if response.status >= 300:
            raise _refusal(response.status, data, response.headers.get("Retry-After", ""))
        reply: Object = json.loads(data)
        return reply


@asynccontextmanager
async def connect(attempts: int = 5) -> AsyncIterator[Kube]:
    """Connect by `KUBECONFIG`, else as the pod's account, else by `~/.kube/config`."""
    configuration = client.Configuration()
    try:
        if in_pod():
            config.load_incluster_config(configuration)
            namespace = _account_namespace()
        else:
            loader = await config.load_kube_config(
                client_configuration=configuration, persist_config=False
            )
            namespace = loader.current_context["context"].get("namespace", "default")
    except (config.ConfigException, OSError, yaml.YAMLError) as error:
        raise InputError(f"no cluster to connect to; set KUBECONFIG ({error})") from error
    except (TypeError, AttributeError, KeyError, ValueError) as error:
        raise InputError(f"the kubeconfig is malformed ({error!r})") from error
    async with client.ApiClient(configuration) as api:
        api.user_agent = f"edgewatt/{__version__}"
        yield Kube(api, namespace, attempts)


async def together(calls: Iterable[Awaitable[_Result]]) -> list[_Result]:
    """Run the calls at once. If one fails the rest still finish, so none outlives its reconcile."""
    results = []
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


def in_pod() -> bool:
    return "KUBERNETES_SERVICE_HOST" in os.environ and not os.environ.get("KUBECONFIG")


def _account_namespace() -> str:
    return _ACCOUNT_NAMESPACE.read_text().strip() if _ACCOUNT_NAMESPACE.exists() else "default"


def _path_of(resource: Resource, target: Object) -> str:
    return resource.path(target["metadata"].get("namespace"), target["metadata"]["name"])


def _refusal(status: int, data: bytes, retry_after: str) -> ApiError:
    try:
        message = json.loads(data)["message"]
    except (ValueError, KeyError, TypeError):
        message = f"HTTP {status}: {data[:200].decode(errors='replace').strip()}"
    return ApiError(status, message, min(int(retry_after), 10) if retry_after.isdecimal() else 0)


def _pause(state: tenacity.RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    return max(_BACK_OFF(state), error.retry_after if isinstance(error, ApiError) else 0)
