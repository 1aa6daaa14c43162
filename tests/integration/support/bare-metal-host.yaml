# The few fields of Metal3's BareMetalHost that power control reads and writes.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: baremetalhosts.metal3.io
spec:
  group: metal3.io
  scope: Namespaced
  names: {kind: BareMetalHost, plural: baremetalhosts, singular: baremetalhost}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources: {status: {}}
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              required: [online]
              properties:
                online: {type: boolean}
                disablePowerOff: {type: boolean}
                consumerRef:
                  type: object
                  properties:
                    kind: {type: string}
                    name: {type: string}
            status:
              type: object
              properties:
                poweredOn: {type: boolean}
                operationalStatus: {type: string}
                errorMessage: {type: string}
                provisioning:
                  type: object
                  properties:
                    state: {type: string}
