# A machine with a Redfish BMC. See docs/power.md.
#
#   kubectl -n edgewatt-system create secret generic harbor-bmc \
#     --from-literal=username=USER --from-file=password=FILE --from-file=ca.crt=FILE
#   helm upgrade edgewatt charts/edgewatt -n edgewatt-system --reset-then-reuse-values \
#     --set rbac.secretReads=true --set 'grants.powerOff={default}'
apiVersion: edgewatt.dev/v1alpha1
kind: EdgeNode
metadata:
  name: harbor
spec:
  power:
    redfish:
      url: https://bmc.harbor.example/redfish/v1/Systems/1
      secretName: harbor-bmc
