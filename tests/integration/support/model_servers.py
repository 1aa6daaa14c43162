"""Stand-ins for vLLM and Triton at a pod's address, which refuse what the real ones would."""

import asyncio

import grpc
from aiohttp import web
from tritonclient.grpc import service_pb2, service_pb2_grpc

from tests.cluster.site import pair

SLOW_SECONDS = 17  # longer than Envoy Gateway waits by default


async def listen(pod):
    """Returns what ends it."""
    (model, edge_node), address = pair(pod), pod["status"]["podIP"]

    async def complete(request):
        body = await request.json()
        if body["model"] != model:
            raise web.HTTPNotFound
        await asyncio.sleep(SLOW_SECONDS * (body["messages"][0]["content"] == "Think it over"))
        choice = {"index": 0, "message": {"role": "assistant", "content": edge_node}}
        return web.json_response({"model": model, "choices": [choice]})

    async def metadata(_):
        return web.json_response({"name": model})

    app = web.Application()
    app.router.add_post("/v1/chat/completions", complete)
    for path in ("/v2", "/v2/health/ready", f"/v2/models/{model}/ready"):
        app.router.add_get(path, metadata)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.001)
    await runner.setup()
    await web.TCPSite(runner, address, 8000).start()

    class Inference(service_pb2_grpc.GRPCInferenceServiceServicer):
        async def ServerReady(self, request, context):
            return service_pb2.ServerReadyResponse(ready=True)

        async def ModelReady(self, request, context):
            return service_pb2.ModelReadyResponse(ready=request.name == model)

    calls = grpc.aio.server()
    service_pb2_grpc.add_GRPCInferenceServiceServicer_to_server(Inference(), calls)
    calls.add_insecure_port(f"{address}:8001")
    await calls.start()

    async def close():
        await calls.stop(0)
        await runner.cleanup()

    return close
