"""Power through a BMC's Redfish service, always over verified TLS."""

import base64
import ssl
from typing import Any
from urllib.parse import urljoin, urlsplit

import aiohttp

from edgewatt.api.base import GROUP
from edgewatt.cluster.client import SECRETS, Kube, Object
from edgewatt.cluster.power.driver import PowerError, setting
from edgewatt.core.terms import Power

URL = f"{GROUP}/redfish-url"
SECRET = f"{GROUP}/redfish-secret"
_TIMEOUT_SECONDS = 10
_SETTLED: dict[str, Power] = {"On": "On", "Off": "Off"}


class Redfish:
    def __init__(self, kube: Kube, node: Object, namespace: str) -> None:
        self._kube, self._namespace = kube, namespace
        self._url, self._secret = setting(node, URL), setting(node, SECRET)
        if not self._url.startswith("https://"):
            raise PowerError(f"the Node's {URL} annotation must begin with https://")

    async def read(self) -> Power:
        system = await self._request("GET", self._url)
        if not isinstance(system.get("PowerState"), str):
            raise PowerError(f"the BMC gave no PowerState; {URL} must name one system")
        return _SETTLED.get(system["PowerState"], "Changing")

    async def switch(self, on: bool) -> None:
        system = await self._request("GET", self._url)
        if system.get("PowerState") != ("Off" if on else "On"):
            return
        action = system.get("Actions", {}).get("#ComputerSystem.Reset", {})
        usual = f"{self._url.rstrip('/')}/Actions/ComputerSystem.Reset"
        target = urljoin(self._url, action.get("target", usual))
        if urlsplit(target)[:2] != urlsplit(self._url)[:2]:
            raise PowerError("the BMC's reset action points at another host")
        kinds = ["On", "ForceOn"] if on else ["GracefulShutdown"]
        allowed = action.get("ResetType@Redfish.AllowableValues", kinds)
        kind = next((each for each in kinds if each in allowed), None)
        if kind is None:
            raise PowerError(f"the BMC does not offer the reset type {kinds[0]}")
        await self._request("POST", target, {"ResetType": kind})

    async def _request(self, method: str, url: str, body: Object | None = None) -> Object:
        login, trust = await self._credentials()
        timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
        headers = {"Authorization": login, "Accept": "application/json"}
        try:
            async with (
                aiohttp.ClientSession(timeout=timeout, headers=headers) as session,
                session.request(method, url, json=body, ssl=trust, allow_redirects=False) as reply,
            ):
                if reply.status >= 300:
                    raise PowerError(f"the BMC answered {reply.status} {reply.reason}")
                answer: Any = await reply.json(content_type=None) if method == "GET" else {}
        # Tenants read these messages in status, so they leave out the BMC's address.
        except TimeoutError as error:
            raise PowerError(f"the BMC did not answer in {_TIMEOUT_SECONDS}s") from error
        except (aiohttp.ClientSSLError, aiohttp.ServerFingerprintMismatch) as error:
            raise PowerError("the BMC's TLS certificate could not be verified") from error
        except (aiohttp.ClientError, ValueError) as error:
            raise PowerError(f"the BMC could not be read ({type(error).__name__})") from error
        return answer if isinstance(answer, dict) else {}

    async def _credentials(self) -> tuple[str, ssl.SSLContext | aiohttp.Fingerprint]:
        where = f"Secret {self._namespace}/{self._secret}"
        secret = await self._kube.get(SECRETS, self._namespace, self._secret)
        if secret is None:
            raise PowerError(f"{where} does not exist")
        data = {key: base64.b64decode(value) for key, value in secret.get("data", {}).items()}
        try:
            pair = b":".join(data[key].rstrip(b"\r\n") for key in ("username", "password"))
            login = f"Basic {base64.b64encode(pair).decode()}"
            if "fingerprint" in data:
                pin = bytes.fromhex(data["fingerprint"].decode().replace(":", ""))
                return login, aiohttp.Fingerprint(pin)
            authority = data.get("ca.crt", b"").decode() or None
            return login, ssl.create_default_context(cadata=authority)
        except KeyError as error:
            raise PowerError(f"{where} has no key {error}") from error
        except (ValueError, ssl.SSLError) as error:
            raise PowerError(f"{where} has a bad ca.crt or fingerprint: {error}") from error
