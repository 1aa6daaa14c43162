# A machine with no BMC: it shuts itself down, and a magic packet wakes it. See docs/power.md.
#
#   helm upgrade edgewatt charts/edgewatt -n edgewatt-system --reset-then-reuse-values \
#     --set 'rbac.powerJobNamespaces={edgewatt-power}' --set 'grants.powerOff={default}'
#
# Apply this file first, since the chart needs the namespace. Turn Wake-on-LAN on in the machine's
# firmware and for its network card, and try it by hand before you rely on it.
apiVersion: v1
kind: Namespace
metadata:
  name: edgewatt-power
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: shut-down
  namespace: edgewatt-power
spec:
  # It is only a template, and never runs by itself.
  suspend: true
  schedule: "@yearly"
  jobTemplate:
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          hostPID: true
          containers:
            - name: shut-down
              image: python:3.11-slim-bookworm
              command: [nsenter, --target=1, --mount, --, systemctl, poweroff]
              securityContext: {privileged: true, runAsUser: 0}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: wake-on-lan
  namespace: edgewatt-power
spec:
  suspend: true
  schedule: "@yearly"
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          # The packet must come from a Node that is always on, and is on the machine's network.
          hostNetwork: true
          nodeSelector:
            node-role.kubernetes.io/control-plane: ""
          tolerations:
            - {key: node-role.kubernetes.io/control-plane, operator: Exists}
          containers:
            - name: wake
              image: python:3.11-slim-bookworm
              command:
                - python3
                - -c
                - |
                  import os, socket
                  mac = bytes.fromhex(os.environ["MAC"].replace(":", ""))
                  out = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                  out.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                  out.sendto(b"\xff" * 6 + mac * 16, (os.environ["BROADCAST"], 9))
---
apiVersion: edgewatt.dev/v1alpha1
kind: EdgeNode
metadata:
  name: stadium
spec:
  power:
    job:
      namespace: edgewatt-power
      stop: shut-down
      stopOnNode: true
      start: wake-on-lan
      env:
        MAC: "00:00:5e:00:53:01"
        BROADCAST: 192.0.2.255
