# A machine whose BMC speaks IPMI but not Redfish. See docs/power.md.
#
#   kubectl -n edgewatt-power create secret generic ipmi \
#     --from-literal=IPMI_USER=USER --from-file=IPMI_PASSWORD=FILE
#   helm upgrade edgewatt charts/edgewatt -n edgewatt-system --reset-then-reuse-values \
#     --set 'rbac.powerJobNamespaces={edgewatt-power}' --set 'grants.powerOff={default}'
#
# Apply this file first, with an image of your own that has Debian's ipmitool. The CronJobs are only
# templates. `soft` asks the operating system to shut down, where `off` would cut its power.
apiVersion: v1
kind: Namespace
metadata:
  name: edgewatt-power
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ipmi-soft-off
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
          containers:
            - name: ipmitool
              image: registry.example.com/ipmitool
              command: [ipmitool, -I, lanplus, -H, $(BMC), -U, $(IPMI_USER), -E, chassis, power, "soft"]
              envFrom:
                - secretRef: {name: ipmi}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ipmi-on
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
          containers:
            - name: ipmitool
              image: registry.example.com/ipmitool
              command: [ipmitool, -I, lanplus, -H, $(BMC), -U, $(IPMI_USER), -E, chassis, power, "on"]
              envFrom:
                - secretRef: {name: ipmi}
---
apiVersion: edgewatt.dev/v1alpha1
kind: EdgeNode
metadata:
  name: market
spec:
  power:
    job:
      namespace: edgewatt-power
      stop: ipmi-soft-off
      start: ipmi-on
      env:
        BMC: bmc.market.example
