"""Requests to one URL. No redirect is followed and no proxy is used, so they go nowhere else."""

import asyncio
import math
import random
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import aiohttp

from edgewatt.cli.measure.answers import KEPT_BYTES, failure_in, printable
from edgewatt.cli.measure.search import MOST_FAILED, Search, Trial, percentile, verdict
from edgewatt.errors import InputError

MOST_UNDER_WAY = 900  # each has a connection, and a process may usually open 1,024 files
_WARM_UP_REQUESTS = 5
_PAUSES = (0.25, 0.5, 1, 2, 4, 8)  # seconds, between single requests to a server that is unwell


@dataclass(frozen=True)
class Request:
    url: str
    body: bytes
    headers: dict[str, str]


@dataclass
class Measurement:
    trials: list[Trial] = field(default_factory=list)
    last_failure: str | None = None
    cut_short: str | None = None  # why the search did not end by itself


async def measure(request: Request, search: Search, tell: Callable[[Trial], None]) -> Measurement:
    found, ends = Measurement(), time.monotonic() + search.max_seconds
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(),
    ) as session:
        sender = _Sender(session, request, search, found)
        try:
            async with asyncio.timeout(search.max_seconds):
                alone = await sender.warm_up()
                while step := search.next_trial(found.trials, alone):
                    if found.trials and not found.trials[-1].holds and not await sender.recovers():
                        found.cut_short = "the server did not recover from the last trial"
                        break
                    if time.monotonic() + search.seconds(*step) + search.target > ends:
                        raise TimeoutError
                    found.trials.append(await sender.trial(*step))
                    tell(found.trials[-1])
        except TimeoutError:
            found.cut_short = "--max-time was reached"
    return found


@dataclass
class _Sender:
    _session: aiohttp.ClientSession
    _request: Request
    _search: Search
    _found: Measurement

    async def warm_up(self) -> float:
        """The time of one request alone. The first may have to load the model."""
        url, target, times = self._request.url, self._search.target, list[float]()
        for number in range(_WARM_UP_REQUESTS):
            times.append(await self._send(time.monotonic(), self._search.max_seconds / 4))
            if all(map(math.isinf, times)) and number > 0:
                raise InputError(f"{url}: {self._found.last_failure}")
            await asyncio.sleep(max(1 / self._search.max_rate - times[-1], 0))
        if (alone := statistics.median(times)) > target:
            cause = f"one request alone takes {1000 * alone:.0f} ms, which is over --p95"
            raise InputError(f"{url}: {self._found.last_failure if math.isinf(alone) else cause}")
        return alone

    async def recovers(self) -> bool:
        """Its queue must be empty again, or the next trial would be blamed for it."""
        for pause in _PAUSES:
            await asyncio.sleep(pause)
            if await self._send(time.monotonic(), self._patience) <= self._search.target:
                return True
        return False

    async def trial(self, rate: float, full: bool) -> Trial:
        """Open loop: a request is sent when it is due, whatever became of those before it."""
        seconds, target = self._search.seconds(rate, full), self._search.target
        # Given their number, Poisson arrivals are uniform. So the rate is exact, and bursts stay.
        count, start = max(round(rate * seconds), 1), time.monotonic()
        due = sorted(start + random.uniform(0, count / rate) for _ in range(count))
        took, lags = dict[int, float](), list[float]()
        under_way: dict[int, asyncio.Task[None]] = {}  # the oldest first
        slow = failed = 0

        async def send(number: int) -> None:
            nonlocal slow, failed
            took[number] = await self._send(due[number], self._patience)
            slow, failed = slow + (took[number] > target), failed + math.isinf(took[number])
            del under_way[number]

        def is_lost(now: float) -> bool:
            """The trial can no longer hold, so the server is spared the rest."""
            overdue = 0
            for number in under_way:
                if due[number] > now - target or overdue > 0.05 * count:
                    break
                overdue += 1
            too_many_failed = failed > min(MOST_FAILED * count, 10 + MOST_FAILED * len(took))
            return too_many_failed or slow + overdue > 0.05 * count

        async with asyncio.TaskGroup() as tasks:
            for number, moment in enumerate(due):
                await asyncio.sleep(max(moment - time.monotonic(), 0))
                now = time.monotonic()
                if (crowded := len(under_way) >= MOST_UNDER_WAY) or is_lost(now):
                    break
                lags.append(now - moment)
                under_way[number] = tasks.create_task(send(number))
        times = [took[number] for number in range(len(lags))]
        outcome = verdict(due[: len(times)], times, target)
        if (crowded and outcome == "holds") or (
            outcome in ("too slow", "queue grows") and percentile(lags, 95) > target / 2
        ):
            outcome = "sender too slow"
        p50, p95 = percentile(times, 50), percentile(times, 95)
        return Trial(rate, full, len(times), failed, p50, p95, outcome)

    @property
    def _patience(self) -> float:
        return max(10 * self._search.target, 5)

    async def _send(self, due: float, patience: float) -> float:
        """The seconds from when it was due to the end of its answer; infinite if it fails."""
        url, body, headers = self._request.url, self._request.body, self._request.headers
        try:
            async with (
                asyncio.timeout(patience),
                self._session.post(url, data=body, headers=headers, allow_redirects=False) as got,
            ):
                if 200 <= got.status < 300:
                    end = bytearray()
                    async for piece in got.content.iter_any():
                        end += piece
                        del end[:-KEPT_BYTES]
                    took = time.monotonic() - due
                    if (failure := failure_in(bytes(end), got.content_type)) is None:
                        return took
                else:
                    said = printable(await got.content.read(200))
                    failure = f"it answered {got.status}" + f" ({said})" * bool(said)
                    failure += ", and redirects are not followed" * (300 <= got.status < 400)
        except TimeoutError:
            failure = f"no answer within {patience:g} s"
        except (aiohttp.ClientError, OSError) as error:
            failure = str(error) or type(error).__name__
        self._found.last_failure = failure
        return math.inf
