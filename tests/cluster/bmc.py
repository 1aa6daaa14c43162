"""A mock Redfish BMC, with the habits of real ones that sushy-emulator does not have."""

import base64
import json
import secrets
import ssl
import threading
import time
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.cluster.processes import LOOPBACK, certificate_for

LOCKS_AFTER = 5  # bad logins
_SYSTEMS, _RESET = "/redfish/v1/Systems/", "/Actions/ComputerSystem.Reset"


@dataclass
class Habits:
    seconds: float = 0  # that each answer takes
    reset_types: tuple = ("On", "ForceOff", "GracefulShutdown")
    action_info: bool = False  # those are listed in a resource of their own
    read_only: bool = False  # the account
    refuses_shutdown: bool = False  # although it lists it
    trailing_slash: bool = False  # it redirects to one, as iLO 4 does
    redirects_to: str = ""  # every request


class Bmc(AbstractContextManager):
    """`power` says whether each system is on. `switch(name, on)` is to change that, in time."""

    def __init__(self, folder, power, switch=None, address=LOOPBACK):
        self.habits, self.bad_logins = Habits(), 0
        self.resets = []  # (system, reset type), of those that changed something
        self.reads = 0
        self._power, self._switch = power, switch or power.__setitem__
        self._password, tls = secrets.token_hex(8), certificate_for(address, folder, "mock-bmc")
        self.secret = {"username": "admin", "password": self._password}
        self.secret["ca.crt"] = tls.authority.read_text()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(tls.certificate, tls.key)
        self._server = ThreadingHTTPServer((address, 0), _Handler)
        self._server.socket = context.wrap_socket(
            self._server.socket, server_side=True, do_handshake_on_connect=False
        )
        self._server.answer = self._answer
        self._origin = f"https://{address}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def driver(self, system):
        """An EdgeNode's `spec.power`."""
        return {"redfish": {"url": f"{self._origin}{_SYSTEMS}{system}", "secretName": "bmc"}}

    def _answer(self, path, login, body):
        habits = self.habits
        time.sleep(habits.seconds)
        right = f"Basic {base64.b64encode(f'admin:{self._password}'.encode()).decode()}"
        if login != right or self.bad_logins >= LOCKS_AFTER:
            self.bad_logins += 1
            return _refusal(401, "The authentication credentials are invalid.")
        if habits.redirects_to or (habits.trailing_slash and not path.endswith("/")):
            return 308, {}, {"Location": habits.redirects_to or f"{self._origin}{path}/"}
        system, _, rest = path.removeprefix(_SYSTEMS).rstrip("/").partition("/")
        if body is not None and f"/{rest}" == _RESET:
            return self._reset(system, body["ResetType"])
        if rest == "ResetActionInfo":
            kinds = {"Name": "ResetType", "AllowableValues": habits.reset_types}
            return 200, {"Parameters": [kinds]}, {}
        self.reads += 1
        action = {"target": f"{_SYSTEMS}{system}{_RESET}"}
        if habits.action_info:
            action["@Redfish.ActionInfo"] = f"{_SYSTEMS}{system}/ResetActionInfo"
        else:
            action["ResetType@Redfish.AllowableValues"] = habits.reset_types
        state = "On" if self._power[system] else "Off"
        return 200, {"PowerState": state, "Actions": {"#ComputerSystem.Reset": action}}, {}

    def _reset(self, system, kind):
        habits, on = self.habits, self._power[system]
        if habits.read_only:
            return _refusal(403, "There are insufficient privileges for the account.")
        if kind not in habits.reset_types or (habits.refuses_shutdown and kind != "On"):
            return _refusal(400, f"The value {kind} is not supported.")
        wanted = {"On": True, "PushPowerButton": not on}.get(kind, False)
        if wanted == on:
            return _refusal(409, "The server is already in that state.")
        self.resets.append((system, kind))
        self._switch(system, wanted)
        return 204, None, {}


def _refusal(status, cause):
    general = {"code": "Base.1.0.GeneralError", "message": "See ExtendedInfo for more."}
    return status, {"error": general | {"@Message.ExtendedInfo": [{"Message": cause}]}}, {}


class _Handler(BaseHTTPRequestHandler):
    def handle(self):
        with suppress(OSError):  # a client that gave up, or does not trust us
            super().handle()

    def do_GET(self):
        self._reply(None)

    def do_POST(self):
        self._reply(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def _reply(self, body):
        status, answer, headers = self.server.answer(self.path, self.headers["Authorization"], body)
        data = b"" if answer is None else json.dumps(answer).encode()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(data)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass
