# Two Triton servers that share time-sliced GPUs.
#
# A Node holds as many models as it offers GPU shares. With NVIDIA's device plugin, this
# configuration makes four shares of each card:
#
#   version: v1
#   sharing:
#     timeSlicing:
#       resources: [{name: nvidia.com/gpu, replicas: 4}]
#
# Time-slicing does not limit memory, so `memoryMB` must be what a server really holds.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: triton
spec:
  slotDuration: 1h
  gpu:
    # nvidia.com/gpu.shared, if the plugin has renameByDefault.
    resourceName: nvidia.com/gpu
  routing:
    # For clients that send no x-base-station header.
    defaultStation: north
  edgeNodes:
    - {name: harbor, gpuType: T4, gpuMemoryMB: 15360, idleWatts: 180, peakWatts: 420}
    - {name: market, gpuType: T4, gpuMemoryMB: 15360, idleWatts: 180, peakWatts: 420}
    - {name: stadium, gpuType: T4, gpuMemoryMB: 15360, idleWatts: 180, peakWatts: 420}
  models:
    - name: detector
      capacity: [{gpuType: T4, requestsPerSecond: 51}]
      memoryMB: 1100
      targetLatencyMs: 20
      minReplicas: 2
      pathPrefix: /v2/models/detector
      # For tritonclient's health calls and gRPC, which name no model in their path.
      hostname: detector.example.com
      grpcPort: 8001
      template:
        spec:
          containers:
            - name: triton
              image: nvcr.io/nvidia/tritonserver:24.10-py3
              command: [tritonserver, --model-repository=/models]
              ports:
                - containerPort: 8000
              readinessProbe:
                httpGet: {path: /v2/health/ready, port: 8000}
              volumeMounts:
                - {name: model, mountPath: /models/detector}
          volumes:
            - name: model
              configMap:
                name: triton-model
                items:
                  - {key: config.pbtxt, path: config.pbtxt}
                  - {key: model.py, path: 1/model.py}
    - name: classifier
      capacity: [{gpuType: T4, requestsPerSecond: 2750}]
      memoryMB: 600
      targetLatencyMs: 40
      minReplicas: 1
      pathPrefix: /v2/models/classifier
      template:
        spec:
          containers:
            - name: triton
              image: nvcr.io/nvidia/tritonserver:24.10-py3
              command: [tritonserver, --model-repository=/models]
              ports:
                - containerPort: 8000
              readinessProbe:
                httpGet: {path: /v2/health/ready, port: 8000}
              volumeMounts:
                - {name: model, mountPath: /models/classifier}
          volumes:
            - name: model
              configMap:
                name: triton-model
                items:
                  - {key: config.pbtxt, path: config.pbtxt}
                  - {key: model.py, path: 1/model.py}
  baseStations:
    - {name: north, cloudLatencyMs: 110, latencyMs: {harbor: 6, market: 14, stadium: 24}}
    - {name: south, cloudLatencyMs: 120, latencyMs: {harbor: 26, market: 15, stadium: 5}}
  forecast:
    start: "2026-01-01T00:00:00Z"
    repeat: true
    demand:
      - baseStation: north
        model: detector
        requests: [12000, 7500, 6000, 6000, 7500, 15000, 37500, 82500, 120000, 105000, 97500, 105000,
                   112500, 105000, 97500, 105000, 127500, 150000, 142500, 120000, 90000, 67500, 37500, 21000]
      - baseStation: south
        model: detector
        requests: [30000, 16800, 9600, 6000, 4800, 4800, 6000, 12000, 30000, 66000, 96000, 84000,
                   78000, 84000, 90000, 84000, 78000, 84000, 102000, 120000, 114000, 96000, 72000, 54000]
      - baseStation: north
        model: classifier
        requests: [24000, 15000, 12000, 12000, 15000, 30000, 75000, 165000, 240000, 210000, 195000, 210000,
                   225000, 210000, 195000, 210000, 255000, 300000, 285000, 240000, 180000, 135000, 75000, 42000]
---
# A model that returns its input. Mount your own model repository in its place.
apiVersion: v1
kind: ConfigMap
metadata:
  name: triton-model
data:
  config.pbtxt: |
    backend: "python"
    input [{name: "IN", data_type: TYPE_FP32, dims: [-1]}]
    output [{name: "OUT", data_type: TYPE_FP32, dims: [-1]}]
  model.py: |
    import triton_python_backend_utils as triton

    class TritonPythonModel:
        def execute(self, requests):
            values = (triton.get_input_tensor_by_name(r, "IN").as_numpy() for r in requests)
            return [triton.InferenceResponse([triton.Tensor("OUT", v)]) for v in values]
