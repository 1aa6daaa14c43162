# Written by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: edgenodes.edgewatt.dev
spec:
  group: edgewatt.dev
  scope: Cluster
  names:
    kind: EdgeNode
    listKind: EdgeNodeList
    plural: edgenodes
    singular: edgenode
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: State
      type: string
      jsonPath: .status.state
      priority: 0
    - name: Est-Watts
      type: integer
      jsonPath: .status.estimatedWatts
      priority: 0
    - name: Wanted-By
      type: string
      jsonPath: .status.wantedBy
      priority: 0
    - name: Reason
      type: string
      jsonPath: .status.reason
      priority: 0
    - name: Node
      type: string
      jsonPath: .status.nodeName
      priority: 0
    - name: Message
      type: string
      jsonPath: .status.message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        description: An EdgeNode is one machine. The administrator says how it is switched, and edgewatt
          says what it is doing and who wants it.
        type: object
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: How the machine is switched.
            default: {}
            type: object
            properties:
              nodeName:
                description: 'The machine''s Node. Default: the first Node that is alone in having this
                  EdgeNode''s name as its edge-node label. It stays that Node, whatever its labels become.'
                type: string
                maxLength: 253
                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
              power:
                description: How the machine is switched. Without it, it stays on.
                type: object
                properties:
                  redfish:
                    description: Through a BMC.
                    type: object
                    required:
                    - url
                    - secretName
                    properties:
                      url:
                        description: Of one system of the BMC.
                        type: string
                        maxLength: 2048
                        pattern: ^https://[^\s]+$
                      secretName:
                        description: A Secret in the operator's namespace, with `username` and `password`,
                          and with `ca.crt` or `fingerprint` unless the system's authorities know the
                          certificate.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                  metal3:
                    description: Through a BareMetalHost.
                    type: object
                    required:
                    - name
                    properties:
                      namespace:
                        description: 'Default: the operator''s.'
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$
                      name:
                        description: The BareMetalHost.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                  job:
                    description: By Jobs of your own.
                    type: object
                    required:
                    - namespace
                    - stop
                    - start
                    properties:
                      namespace:
                        description: Where the CronJobs are, and where their Jobs run.
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$
                      stop:
                        description: A suspended CronJob, whose Job shuts the machine down.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                      start:
                        description: Another, whose Job powers it on.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                      stopOnNode:
                        description: Run the Job that shuts it down on the machine itself.
                        type: boolean
                      env:
                        description: Variables for every container of both Jobs, beside `NODE_NAME`.
                        type: object
                        maxProperties: 64
                        additionalProperties:
                          type: string
                          maxLength: 2048
                x-kubernetes-validations:
                - rule: '[has(self.redfish), has(self.metal3), has(self.job)].exists_one(set, set)'
                  message: set exactly one of redfish, metal3 and job
              maxSleepTime:
                description: 'After so long asleep it is woken, and kept on for five minutes. Default:
                  70h.'
                type: string
                maxLength: 33
                pattern: ^([0-9]{1,6}(\.[0-9]{1,3})?[hms]){1,3}$
              minIdleTime:
                description: 'For how long it stays on after others'' pods have left it. Default: 30s.'
                type: string
                maxLength: 33
                pattern: ^([0-9]{1,6}(\.[0-9]{1,3})?[hms]){1,3}$
          status:
            description: What it is doing, and for whom.
            type: object
            properties:
              state:
                description: What the machine is doing. Cordoned is by edgewatt's taint.
                type: string
                enum:
                - 'On'
                - Waking
                - Idle
                - Cordoned
                - Stopping
                - 'Off'
                - Unusable
              reason:
                description: Why, as one word.
                type: string
              message:
                description: Why, in full.
                type: string
              wantedBy:
                description: The first few plans and pods that need it.
                type: string
              estimatedWatts:
                description: By the plans' figures. Others' pods are not counted.
                type: integer
              plans:
                description: The plans that name it.
                type: array
                items:
                  type: string
              nodeName:
                description: The machine's Node.
                type: string
              nodeLabel:
                description: The `--node-label` of its operator.
                type: string
              sleep:
                description: Written before it is shut down, and removed once it is back.
                type: object
                required:
                - power
                - since
                - timeout
                - node
                properties:
                  power:
                    description: What was last asked of the machine.
                    type: string
                    enum:
                    - 'Off'
                    - Waking
                  since:
                    description: When, in seconds since 1970.
                    type: number
                  timeout:
                    description: The seconds that this may take.
                    type: number
                  attempts:
                    description: How often it was asked to shut down.
                    type: integer
                  heartbeat:
                    description: The Node's last heartbeat before the wake.
                    type: string
                  node:
                    description: The Node before it slept, in case it is deleted.
                    type: object
                    required:
                    - uid
                    properties:
                      uid:
                        description: The Node's uid.
                        type: string
                      labels:
                        description: Its labels.
                        type: object
                        additionalProperties:
                          type: string
                      taints:
                        description: Its lasting taints.
                        type: array
                        items:
                          type: object
                          required:
                          - key
                          - effect
                          properties:
                            key:
                              description: The taint's key.
                              type: string
                              maxLength: 317
                            value:
                              description: Its value.
                              type: string
                              maxLength: 63
                            effect:
                              description: Its effect.
                              type: string
                              enum:
                              - NoSchedule
                              - NoExecute
                      allocatable:
                        description: What it offered.
                        type: object
                        additionalProperties:
                          type: number
        x-kubernetes-validations:
        - rule: '!(has(oldSelf.status) && has(oldSelf.status.sleep)) || has(self.spec.power) || !has(oldSelf.spec.power)'
          message: spec.power cannot be removed while the machine sleeps, since nothing could wake it;
            delete the EdgeNode, which wakes it first
