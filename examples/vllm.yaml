# Two language models under vLLM, on 24 GB cards that are time-sliced as in triton.yaml.
#
# vLLM takes nearly the whole card unless it is told otherwise. Each model here gets a part of it
# with --gpu-memory-utilization, and its `memoryMB` is that part of `gpuMemoryMB`.
# Two that started together would each count the other's weights as its own, hence `startAlone`.
# An OpenAI client needs only the base URL http://GATEWAY/chat/v1 and the model's name, `chat`.
# The rates and watts are made up. docs/measuring.md says how to find yours.
apiVersion: edgewatt.dev/v1alpha1
kind: PlacementPlan
metadata:
  name: vllm
spec:
  slotDuration: 1h
  limits:
    # vLLM's part already holds its requests' cache.
    modelMemory: 0.9
  routing:
    # For clients that send no x-base-station header.
    defaultStation: north
  edgeNodes:
    - {name: harbor, gpuType: L4, gpuMemoryMB: 23000, idleWatts: 180, peakWatts: 420}
    - {name: market, gpuType: L4, gpuMemoryMB: 23000, idleWatts: 180, peakWatts: 420}
    - {name: stadium, gpuType: L4, gpuMemoryMB: 23000, idleWatts: 180, peakWatts: 420}
  models:
    - name: chat
      capacity:
        - gpuType: L4
          requestsPerSecond: 3.7
          power:
            - {requestsPerSecond: 0, watts: 12}
            - {requestsPerSecond: 0.4, watts: 42}
            - {requestsPerSecond: 3.7, watts: 55}
      memoryMB: 11500
      targetLatencyMs: 40
      startTime: 5m
      startAlone: true
      stripPathPrefix: true
      requestTimeout: 2m
      template:
        spec:
          # A Service's variables, such as VLLM_PORT, would be read as vLLM's settings.
          enableServiceLinks: false
          containers:
            - name: vllm
              image: docker.io/vllm/vllm-openai:v0.11.0
              command: [vllm, serve, Qwen/Qwen2.5-3B-Instruct]
              args: [--served-model-name=chat, --gpu-memory-utilization=0.5, --max-model-len=4096]
              ports:
                - containerPort: 8000
              readinessProbe:
                httpGet: {path: /health, port: 8000}
              volumeMounts:
                - {name: weights, mountPath: /root/.cache/huggingface}
                - {name: shm, mountPath: /dev/shm}
          volumes:
            # On the Node, so that a model that comes back need not be downloaded again.
            - name: weights
              hostPath: {path: /var/cache/huggingface, type: DirectoryOrCreate}
            - name: shm
              emptyDir: {medium: Memory, sizeLimit: 2Gi}
    - name: summary
      capacity:
        - gpuType: L4
          requestsPerSecond: 15
          power:
            - {requestsPerSecond: 0, watts: 12}
            - {requestsPerSecond: 1.5, watts: 42}
            - {requestsPerSecond: 15, watts: 55}
      memoryMB: 5750
      targetLatencyMs: 40
      startTime: 5m
      startAlone: true
      stripPathPrefix: true
      requestTimeout: 2m
      template:
        spec:
          # A Service's variables, such as VLLM_PORT, would be read as vLLM's settings.
          enableServiceLinks: false
          containers:
            - name: vllm
              image: docker.io/vllm/vllm-openai:v0.11.0
              command: [vllm, serve, Qwen/Qwen2.5-0.5B-Instruct]
              args: [--served-model-name=summary, --gpu-memory-utilization=0.25, --max-model-len=4096]
              ports:
                - containerPort: 8000
              readinessProbe:
                httpGet: {path: /health, port: 8000}
              volumeMounts:
                - {name: weights, mountPath: /root/.cache/huggingface}
                - {name: shm, mountPath: /dev/shm}
          volumes:
            # On the Node, so that a model that comes back need not be downloaded again.
            - name: weights
              hostPath: {path: /var/cache/huggingface, type: DirectoryOrCreate}
            - name: shm
              emptyDir: {medium: Memory, sizeLimit: 2Gi}
  baseStations:
    - {name: north, cloudLatencyMs: 110, latencyMs: {harbor: 6, market: 14, stadium: 24}}
    - {name: south, cloudLatencyMs: 120, latencyMs: {harbor: 26, market: 15, stadium: 5}}
  forecast:
    start: "2026-01-01T00:00:00Z"
    repeat: true
    demand:
      - baseStation: north
        model: chat
        requests: [720, 450, 360, 360, 450, 900, 2250, 4950, 7200, 6300, 5850, 6300,
                   6750, 6300, 5850, 6300, 7650, 9000, 8550, 7200, 5400, 4050, 2250, 1260]
      - baseStation: south
        model: chat
        requests: [1750, 980, 560, 350, 280, 280, 350, 700, 1750, 3850, 5600, 4900,
                   4550, 4900, 5250, 4900, 4550, 4900, 5950, 7000, 6650, 5600, 4200, 3150]
      - baseStation: south
        model: summary
        requests: [960, 600, 480, 480, 600, 1200, 3000, 6600, 9600, 8400, 7800, 8400,
                   9000, 8400, 7800, 8400, 10200, 12000, 11400, 9600, 7200, 5400, 3000, 1680]
