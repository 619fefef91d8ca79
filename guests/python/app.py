"""A plugin for componentize-py, written against the interface itself. Its commands try what WASI offers."""

import json
import os
import random
import socket
import time

import cbor2
import wit_world
from wit_world.imports import host


def listens() -> bool:
    try:
        socket.create_server(("127.0.0.1", 0)).close()
    except OSError:
        return False
    return True


class WitWorld(wit_world.WitWorld):
    def load(self) -> None:
        print("hello from Python")
        host.subscribe("test:ping", 0, cbor2.dumps({"priority": "high"}), "app.py", 1)
        host.add_command("abilities", "Says what the sandbox allows", 0)

    def save(self) -> None:
        pass

    def unload(self, reason: str) -> None:
        pass

    def handle(self, handler: int, fields: bytes) -> bytes:
        return cbor2.dumps({"n": cbor2.loads(host.get("n")) + 1})

    def timer(self, id: int) -> None:
        pass

    def command(self, id: int, arguments: str) -> str:
        draw: random.SystemRandom = random.SystemRandom()
        return json.dumps({
            "clock": time.time() > 1e9,
            "random": draw.getrandbits(64) != draw.getrandbits(64),
            "files": os.path.exists("/"),
            "network": listens(),
        })
