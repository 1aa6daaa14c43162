"""Which generation of a plan is acted on: the latest that is not known to be invalid.

The API server's verdict on the pod templates can be slow, or not to be had, so no pass waits long
for it. The generation before goes on meanwhile. One that gets no verdict is acted on all the same,
and is judged again until it does.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from edgewatt.api.base import Object
from edgewatt.api.checks import InvalidPlan
from edgewatt.api.status import Status
from edgewatt.cluster import revisions
from edgewatt.cluster.admission import Admitted, check, single_gpu_nodes, template_faults
from edgewatt.cluster.client import ApiError, Kube
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.revisions import Revision
from edgewatt.cluster.settings import Settings
from edgewatt.cluster.writes import PROMPT_SECONDS

log = logging.getLogger(__name__)

_AGAIN_SECONDS = 10
_MAX_FAULTS = 20


class Generations:
    """`status` is the plan's as it was found. `changed` is called on each verdict."""

    def __init__(
        self,
        kube: Kube,
        settings: Settings,
        owner: Owner,
        status: Status,
        changed: Callable[[], None],
    ) -> None:
        self.admitted: Admitted | None = None
        self.judged = status.observed_generation or 0  # the latest that was admitted or rejected
        self.faults = next((c.message for c in status.conditions if c.reason == "InvalidSpec"), "")
        self._kube, self._settings, self._owner, self._changed = kube, settings, owner, changed
        self._has_served = status.routing_config_map is not None
        self._seen = self._saved = 0
        self._refused_with: frozenset[str] | None = None  # the single GPUs, if the spec is invalid
        self._judging: asyncio.Task[None] | None = None

    async def update(self, item: Object) -> None:
        if self.admitted is None:
            await self._restore()
        generation = item["metadata"]["generation"]
        if generation == self._seen and self._refused_with is None:
            return
        # Whether a model fits depends on which Nodes offer one GPU, so a refusal may not last.
        single = await single_gpu_nodes(self._kube, self._settings)
        if (generation, single) == (self._seen, self._refused_with):
            return
        self.close()
        try:
            revision = await asyncio.to_thread(Revision.of, item)
            candidate = await check(self._owner, revision, self._settings, single.__contains__)
        except InvalidPlan as error:
            self._seen, self._refused_with = generation, single
            self._reject(generation, error.faults)
            return
        self._seen, self._refused_with = generation, None
        self._judging = asyncio.create_task(self._judge(candidate, self.admitted))
        await asyncio.wait([self._judging], timeout=PROMPT_SECONDS)
        if self._has_served and self.admitted is None:  # weights cannot wait
            self._admit_unjudged(candidate)

    @property
    def unsaved(self) -> bool:
        return self.admitted is not None and self.admitted.plan.generation != self._saved

    async def save(self) -> None:
        """Keep the admitted generation in the cluster, if the role and the quota allow."""
        if admitted := self.admitted:
            try:
                await revisions.save(self._kube, self._owner, admitted.revision)
            except ApiError as error:
                if error.passing or error.status == 409:
                    raise
                log.warning("%s: no copy of its spec can be kept: %s", self._owner, error)
            self._saved = admitted.plan.generation

    def close(self) -> None:
        if self._judging:
            self._judging.cancel()

    async def _restore(self) -> None:
        if revision := await revisions.load(self._kube, self._owner):
            with contextlib.suppress(InvalidPlan):
                # It fitted when it was admitted, whatever the Nodes offer now.
                restored = await check(self._owner, revision, self._settings, lambda _: True)
                self.admitted = self.admitted or restored
                self._saved = revision.generation

    async def _judge(self, candidate: Admitted, before: Admitted | None) -> None:
        while True:
            try:
                faults = await template_faults(self._kube, candidate.manifests)
                break
            except Exception as error:
                if self._admit_unjudged(candidate):
                    ours = not isinstance(error, ApiError)
                    log.warning(
                        "%s: no verdict on its templates: %s", self._owner, error, exc_info=ours
                    )
                await asyncio.sleep(_AGAIN_SECONDS)
        if not faults:
            self._admit(candidate)
            return
        if self.admitted is candidate:
            self.admitted = before
        self._reject(candidate.plan.generation, faults)

    def _admit_unjudged(self, candidate: Admitted) -> bool:
        """Unless it is already, or an earlier process rejected it."""
        rejected = self.faults and self.judged == candidate.plan.generation
        if rejected or self.admitted is candidate:
            return False
        self._admit(candidate)
        return True

    def _admit(self, candidate: Admitted) -> None:
        self.admitted, self.judged, self.faults = candidate, candidate.plan.generation, ""
        self._changed()

    def _reject(self, generation: int, faults: list[str]) -> None:
        self.judged, self.faults = generation, "; ".join(faults[:_MAX_FAULTS])
        self._changed()
