"""The peer of `ingest`: aiomqtt, decoding each message and keeping its latest value."""

import asyncio
import json
import sys

import aiomqtt


async def main(port: int) -> None:
    latest = {}
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("plant/+", qos=1)
        print("subscribed", flush=True)
        async for message in client.messages:
            latest[message.topic.value] = json.loads(message.payload)["temp"]


asyncio.run(main(int(sys.argv[1])))
