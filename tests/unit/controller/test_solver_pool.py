import asyncio
import os
from functools import partial

import pytest

from edgewatt.controller.solver_pool import SolverError, SolverPool


def with_pool(script):
    async def main():
        pool = SolverPool(1)
        try:
            await script(lambda call: pool.run(call, time_limit=10))
        finally:
            await pool.close()

    asyncio.run(main())


def test_calls_run_in_one_kept_child_which_may_print_and_raise():
    async def script(run):
        child = await run(os.getpid)
        await run(partial(os.write, 1, b"a solver's chatter\n"))
        with pytest.raises(ValueError, match="invalid literal"):
            await run(partial(int, "x"))
        assert await run(os.getpid) == child != os.getpid()

    with_pool(script)


def test_a_child_that_dies_in_a_call_is_reported_and_replaced():
    async def script(run):
        child = await run(os.getpid)
        with pytest.raises(SolverError, match="died"):
            await run(partial(os._exit, 1))
        assert await run(os.getpid) != child

    with_pool(script)
