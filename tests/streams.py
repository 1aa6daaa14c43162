"""Streaming servers whose capacity and watts are known: simulated, and on a loopback socket."""

import asyncio
import json
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from aiohttp import web

from tests.queues import QueueServer


@dataclass(frozen=True)
class Engine:
    """It batches continuously. Each step gives every running request a token."""

    step: float  # seconds
    per_request: float  # that each running request adds to a step
    prefill: float  # that a request adds to its first step
    most_running: int

    def advance(self, waiting, running):
        """Admit what fits. Returns how long the step takes."""
        admitted = min(len(waiting), self.most_running - len(running))
        running += [waiting.popleft() for _ in range(admitted)]
        return self.step + self.per_request * len(running) + self.prefill * admitted

    def times(self, arrivals, lengths):
        """For each request, its whole time, that to its first token, and that between tokens."""
        coming, waiting, running = deque(range(len(arrivals))), deque(), []
        now, left, (first, last) = 0.0, list(lengths), np.zeros((2, len(arrivals)))
        while coming or waiting or running:
            if not (waiting or running):
                now = max(now, arrivals[coming[0]])
            while coming and arrivals[coming[0]] <= now:
                waiting.append(coming.popleft())
            now += self.advance(waiting, running)
            for each in running:
                first[each], last[each] = first[each] or now, now
                left[each] -= 1
            running = [each for each in running if left[each]]
        return np.column_stack([last - arrivals, first - arrivals, (last - first) / (lengths - 1)])

    def true_capacity(self, lengths, ttft, tpot):
        """The highest Poisson rate with both 95th percentiles within target, over these answers."""
        unit = np.random.default_rng(0).exponential(size=len(lengths)).cumsum()
        full = self.step / self.most_running + self.per_request
        low, high = 0.0, 1 / (full * lengths.mean() + self.prefill)
        for _ in range(9):
            rate = (low + high) / 2
            p95 = np.percentile(self.times(unit / rate, lengths)[:, 1:], 95, axis=0)
            low, high = (rate, high) if (p95 <= (ttft, tpot)).all() else (low, rate)
        return low


def chat(tokens, text="Hello"):
    return {"messages": [{"role": "user", "content": text}], "max_tokens": int(tokens)}


def event(delta, finish=None):
    choice = {"delta": delta, "finish_reason": finish}
    return f"data: {json.dumps({'choices': [choice]})}\n\n".encode()


class StreamServer(QueueServer):
    """It gives `max_tokens` tokens in OpenAI's way. Its steps keep to a clock of their own."""

    IDLE_WATTS, LOADED_WATTS, BUSY_WATTS = 70, 50, 300  # Each adds to those before it.

    def __init__(self, engine):
        super().__init__()
        self._engine, self._waiting, self._running = engine, deque(), []
        self._stepping, self._busy = None, (0.0, None)  # seconds so far, and since when

    def joules(self):
        seconds, since = self._busy
        seconds += time.monotonic() - since if since else 0
        return (self.IDLE_WATTS + self.LOADED_WATTS) * time.monotonic() + self.BUSY_WATTS * seconds

    async def _serve(self, request):
        body = await request.read()
        self.requests.append((time.monotonic(), request.headers, body))
        asked, tokens = json.loads(body), asyncio.Queue()
        if not asked.get("stream"):
            return web.json_response({"choices": [{"message": {}, "finish_reason": "stop"}]})
        self._waiting.append([asked["max_tokens"], tokens])
        if self._stepping is None or self._stepping.done():
            self._stepping = asyncio.create_task(self._step())
        answer = web.StreamResponse(headers={"content-type": "text/event-stream"})
        await answer.prepare(request)
        await answer.write(event({"role": "assistant", "content": ""}))
        for _ in range(asked["max_tokens"]):
            await answer.write(await tokens.get())
        await answer.write(event({}, "length") + b"data: [DONE]\n\n")
        return answer

    async def _step(self):
        began = now = time.monotonic()
        self._busy, token = (self._busy[0], began), event({"content": "word "})
        while self._waiting or self._running:
            now += self._engine.advance(self._waiting, self._running)
            await asyncio.sleep(now - time.monotonic())
            for each in self._running:
                each[0] -= 1
                each[1].put_nowait(token)
            self._running = [each for each in self._running if each[0]]
        self._busy = self._busy[0] + time.monotonic() - began, None
