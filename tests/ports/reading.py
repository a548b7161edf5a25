"""Reading a source in a test, until something has been seen."""

import asyncio
from contextlib import aclosing

from triblue_drivers import Epoch, Notice, read_events


def read_until(source, *, epochs=0, notice=None, **options):
    """The epochs and the notices' text, once there are that many epochs and that notice."""

    async def read():
        seen, notices = [], []
        async with asyncio.timeout(120), aclosing(read_events(source, **options)) as events:
            async for event in events:
                seen += [event] if isinstance(event, Epoch) else []
                notices += [event.message] if isinstance(event, Notice) else []
                if len(seen) >= epochs and (notice is None or any(notice in each for each in notices)):
                    return seen, "\n".join(notices)
        raise AssertionError(f"the source ended after {len(seen)} epochs and {notices}")

    return asyncio.run(read())
