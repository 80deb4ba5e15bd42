"""A NATS client that is not Pleach: client.py URL ACTION ARGUMENT…"""

import asyncio
import json
import sys

import nats


async def main(url, action, *arguments):
    connection = await nats.connect(url.split(","))
    streams = connection.jetstream()
    if action == "read":
        subscription = await streams.subscribe(arguments[0], ordered_consumer=True)
        for _ in range(int(arguments[1])):
            message = await subscription.next_msg(30)
            print(json.dumps({"headers": message.headers, "body": message.data.decode()}))
    elif action == "send":
        await streams.publish(arguments[0], arguments[1].encode(), headers=json.loads(arguments[2]) or None)
    elif action == "create":
        await streams.add_stream(name=arguments[0], subjects=[arguments[1]])
    elif action == "purge":
        await streams.purge_stream(arguments[0])
    await connection.close()


asyncio.run(main(*sys.argv[1:]))
