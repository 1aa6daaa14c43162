"""The real etcd, API server, controller manager and scheduler, on loopback, with no containers."""

import secrets

from tests.cluster.api import write_kubeconfig
from tests.cluster.base import Cluster
from tests.cluster.processes import LOOPBACK, free_port, loopback_certificate, run
from tests.cluster.programs import program

_PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler")


class LocalCluster(Cluster):
    def kill_api_server(self):
        self._processes["kube-apiserver"].kill()

    def start_api_server(self):
        server = self._processes["kube-apiserver"]
        server.start()
        server.until(self.api().ready)

    def _start_control_plane(self):
        etcd, api_server, controller_manager, scheduler = map(program, _PROGRAMS)
        folder, port = self.folder, free_port()
        tls = loopback_certificate(folder, "api")
        signing_key = folder / "accounts.key"
        run("openssl", "genrsa", "-out", signing_key, "2048")
        token = secrets.token_hex()
        (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        write_kubeconfig(self.kubeconfig, f"https://{LOOPBACK}:{port}", token, tls.authority)

        clients, peers = (f"http://{LOOPBACK}:{free_port()}" for _ in range(2))
        self._spawn(
            etcd,
            f"--data-dir={folder / 'etcd'}",
            "--unsafe-no-fsync",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )
        self._spawn(
            api_server,
            f"--etcd-servers={clients}",
            f"--bind-address={LOOPBACK}",
            f"--advertise-address={LOOPBACK}",
            f"--secure-port={port}",
            "--endpoint-reconciler-type=none",
            f"--tls-cert-file={tls.certificate}",
            f"--tls-private-key-file={tls.key}",
            f"--token-auth-file={folder / 'tokens.csv'}",
            "--authorization-mode=RBAC",
            # As on OpenShift: the strictest that an operator's owner references will meet.
            "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
            "--service-cluster-ip-range=10.96.0.0/16",
            f"--service-account-key-file={signing_key}",
            f"--service-account-signing-key-file={signing_key}",
            "--service-account-issuer=https://kubernetes.default.svc",
        ).until(self.api().ready, timeout=300)

        # At the default rate, 150 Deployments take half a minute to become Ready.
        shared = (f"--kubeconfig={self.kubeconfig}", "--leader-elect=false", "--secure-port=0")
        shared += ("--kube-api-qps=500", "--kube-api-burst=1000")
        self._spawn(scheduler, *shared)
        self._spawn(
            controller_manager,
            *shared,
            f"--root-ca-file={tls.authority}",
            f"--flex-volume-plugin-dir={folder / 'volumes'}",
            "--node-monitor-period=1s",
            "--node-monitor-grace-period=10s",
        )
