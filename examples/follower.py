"""A whole follower of the soopnav protocol, on paho-mqtt and msgpack alone.

python follower.py SITE.toml [ID [NETWORK [HOST [PORT]]]]

Its id must sort after the leader's. It records noise and solves nothing: put your radio in
`record`, and your solver in `solve`. The site's beacons must be fixed, and in plain numbers.
"""

import hashlib
import json
import secrets
import sys
import time
import tomllib
import zlib
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import msgpack
import paho.mqtt.client as mqtt

RATE_HZ, CHUNK_BYTES = 2_048_000, 65_536
SILENCE_S, REPEAT_S, STALL_S = 5, 0.3, 10


def record(dwell):
    """Return the dwell's samples as cu8: I, Q, I, Q..."""
    return secrets.token_bytes(2 * round(dwell["duration_s"] * RATE_HZ))


def solve(ours, theirs):
    """Return a fix's fields, from both agents' bytes."""
    return {"status": "none", "reason": f"swapped {len(ours)} for {len(theirs)} bytes; no solver"}


class Follower:
    def __init__(self, site, name, network):
        keys = "lat", "lon", "alt", "frequency", "bandwidth"
        self.beacons = sorted([b["id"], *(b[key] + 0.0 for key in keys)] for b in site["beacon"])
        self.digest = hashlib.sha256(msgpack.packb(self.beacons)).hexdigest()[:16]
        self.id, self.boot, self.root = name, secrets.token_hex(8), f"soop/v1/{quote(network, '')}"
        self.leader = self.attempt = self.last_word = None
        self.serial = self.last_round = self.heard_s = self.hello_s = 0
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.will_set(f"{self.root}/hello/{name}", self.hello(online=False))
        topics = [(f"{self.root}/hello/+", 0), (f"{self.root}/to/{name}/+", 0)]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_message = lambda _, __, message: self.on_message(message)

    def pack(self, type, **fields):
        return msgpack.packb({"type": type, "version": 1, "sender": self.id, **fields})

    def hello(self, online=True):
        self.serial += 1
        state = {"partners": self.leader or {}, "last_round": self.last_round, "online": online}
        digests = {"beacons_digest": self.digest, "settings_digest": "0" * 16}
        radio = {"radio": "example", "sample_rate_hz": RATE_HZ}
        return self.pack("hello", boot=self.boot, serial=self.serial, **state, **digests, **radio)

    def send(self, type, about=None, **fields):
        """Send a frame to the leader. `about` is a frame of the attempt that it belongs to."""
        fields |= {key: about[key] for key in ("round", "attempt")} if about else {}
        if type in ("receipt", "abort"):
            self.last_word = type, fields
        frame = self.pack(type, boots=self.leader | {self.id: self.boot}, **fields)
        self.client.publish(f"{self.root}/to/{next(iter(self.leader))}/{self.id}", frame)

    def on_message(self, message):
        arrived_ns = time.time_ns()
        with suppress(ValueError, KeyError, TypeError, IndexError):  # a malformed frame is dropped
            frame = msgpack.unpackb(message.payload)
            if frame["version"] != 1 or frame["sender"] != message.topic.rpartition("/")[2]:
                return
            if frame["type"] == "hello":
                self.on_hello(frame, {frame["sender"]: frame["boot"]})
            elif self.leader and frame["boots"] == self.leader | {self.id: self.boot}:
                self.heard_s = time.monotonic()
                self.on_frame(frame, arrived_ns)

    def on_hello(self, hello, sender):
        is_free = hello["online"] and hello["partners"] in ({}, {self.id: self.boot})
        is_suitable = hello["beacons_digest"] == self.digest and hello["sender"] < self.id
        if is_free and is_suitable and not self.leader:
            self.leader, self.last_word, self.hello_s = sender, None, 0
            self.last_round = max(self.last_round, hello["last_round"])
        if sender == self.leader:  # one that has gone counts as silent
            self.heard_s = time.monotonic() if is_free else -SILENCE_S
            self.tick()

    def on_frame(self, frame, arrived_ns):
        kind, attempt = frame["type"], self.attempt
        if kind == "probe":
            times = {"arrived_ns": arrived_ns, "replied_ns": time.time_ns(), "ready": not attempt}
            self.send("echo", serial=frame["serial"], sent_ns=frame["sent_ns"], **times)
        elif attempt and frame["attempt"] == attempt.proposal["attempt"]:
            self.in_attempt(frame, attempt)
        elif kind in ("propose", "offer", "want"):
            last_kind, last = self.last_word or (None, {"attempt": -1})
            if frame["attempt"] == last["attempt"]:
                self.send(last_kind, **last)
            elif kind == "propose" and frame["attempt"] > last["attempt"]:
                self.on_proposal(frame)

    def on_proposal(self, proposal):
        offset_ns, dwells = proposal["clocks"][self.id]["offset_ns"], proposal["dwells"]
        start_ns = proposal["t0_ns"] + offset_ns
        end_ns = start_ns + round(1e9 * (dwells[-1]["start_s"] + dwells[-1]["duration_s"]))
        self.attempt = SimpleNamespace(
            proposal=proposal, offset_ns=offset_ns, start_ns=start_ns, end_ns=end_ns, due_s=0,
            progress_s=0, committed=False, delivered=False, ours=None, offer=None, chunks={},
        )  # fmt: skip
        bands = [(hz, max(RATE_HZ, width_hz) / 2) for *_, hz, width_hz in self.beacons]
        if not all(any(abs(d["frequency"] - hz) <= half for hz, half in bands) for d in dwells):
            self.abort("a dwell is on none of my beacons")
        elif end_ns - start_ns > 2**25 / RATE_HZ * 1e9:
            self.abort("the plan is too long for me")
        elif not 5e6 <= start_ns - time.time_ns() <= 30e9:
            self.abort("t0 is too near or too far", again=True)
        else:
            self.in_attempt(proposal, self.attempt)

    def in_attempt(self, frame, attempt):
        match frame:
            case {"type": "propose"}:
                self.send("accept", frame, declared_offset_ns=attempt.offset_ns)
            case {"type": "commit"}:
                attempt.committed = True
            case {"type": "abort", "reason": str(reason)}:
                self.end(None if frame.get("again") else {"status": "none", "reason": reason})
            case {"type": "offer", "snippets": snippets, "chunk_bytes": int(size)} if size >= 1024:
                total = sum(each["size_bytes"] for each in snippets)
                attempt.offer = [min(size, total - at) for at in range(0, min(total, 2**27), size)]
                self.order(attempt)
            case {"type": "want", "chunks": [*indices]} if attempt.ours:
                for index in indices[:8]:
                    data, attempt.progress_s = attempt.ours[index], time.monotonic()
                    self.send("chunk", frame, index=index, data=data, crc32=zlib.crc32(data))
            case {"type": "chunk", "index": index, "data": data} if index not in attempt.chunks:
                if len(data) == attempt.offer[index] and zlib.crc32(data) == frame["crc32"]:
                    attempt.chunks[index], attempt.progress_s = data, time.monotonic()
                    if len(attempt.chunks) % 4 == 0 or len(attempt.chunks) == len(attempt.offer):
                        self.order(attempt)
            case {"type": "receipt"}:
                attempt.delivered = True

    def order(self, attempt):
        """Order the next four chunks that are missing, or else send the receipt."""
        self.serial += 1
        if missing := [n for n in range(len(attempt.offer)) if n not in attempt.chunks]:
            self.send("want", attempt.proposal, serial=self.serial, chunks=missing[:4])
        else:
            self.send("receipt", attempt.proposal)

    def capture(self, attempt):
        bodies = [record(dwell) for dwell in attempt.proposal["dwells"]]
        attempt.snippets = [
            {"frequency": dwell["frequency"], "start_s": dwell["start_s"], "encoding": "cu8"}
            | {"sample_rate_hz": RATE_HZ, "size_bytes": len(body), "crc32": zlib.crc32(body)}
            for dwell, body in zip(attempt.proposal["dwells"], bodies, strict=True)
        ]
        data, attempt.progress_s = b"".join(bodies), time.monotonic()
        attempt.ours = [data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES)]

    def abort(self, reason, again=False):
        self.send("abort", self.attempt.proposal, reason=reason, again=again)
        self.end(None if again else {"status": "none", "reason": reason})

    def end(self, fix):
        """Leave the attempt. With a fix, its round is over too."""
        number, self.attempt = self.attempt.proposal["round"], None
        if fix:
            self.last_round, self.hello_s = max(self.last_round, number), 0
            fix = json.dumps({"round": number, "solved_by": self.id, **fix})
            self.client.publish(f"{self.root}/fix/{self.id}", fix, qos=1)

    def tick(self):
        """Do whatever is due."""
        now_s, attempt = time.monotonic(), self.attempt
        if self.leader and now_s - self.heard_s > SILENCE_S:
            if attempt:
                self.end({"status": "none", "reason": "the leader has gone"})
            self.leader, self.hello_s = None, 0
        elif attempt and not attempt.committed and time.time_ns() > attempt.start_ns - 5e6:
            self.abort("no commit came before t0", again=True)
        elif attempt and attempt.committed and time.time_ns() > attempt.end_ns:
            self.exchange(attempt, now_s)
        if now_s >= self.hello_s:
            self.hello_s = now_s + 1
            self.client.publish(f"{self.root}/hello/{self.id}", self.hello())

    def exchange(self, attempt, now_s):
        if not attempt.ours:
            self.capture(attempt)
        if attempt.delivered and attempt.offer and len(attempt.chunks) == len(attempt.offer):
            theirs = b"".join(data for _, data in sorted(attempt.chunks.items()))
            self.end(solve(b"".join(attempt.ours), theirs))
        elif now_s - attempt.progress_s > STALL_S:
            self.abort("the exchange stalled")
        elif now_s >= attempt.due_s:
            attempt.due_s = now_s + REPEAT_S
            if not attempt.delivered:
                offer = {"start_ns": attempt.start_ns, "snippets": attempt.snippets}
                self.send("offer", attempt.proposal, chunk_bytes=CHUNK_BYTES, **offer)
            if attempt.offer:
                self.order(attempt)


def main(site, name="b", network="default", host="127.0.0.1", port=1883):
    node = Follower(tomllib.loads(Path(site).read_text("utf-8-sig")), name, network)
    node.client.connect(host, int(port))
    while node.client.loop(0.005) == mqtt.MQTT_ERR_SUCCESS:
        node.tick()
    sys.exit("lost the broker")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
