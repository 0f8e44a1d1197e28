"""An emulated rtl_tcp server that takes its faults from standard input while it runs.

python -m support.unattended.faulty_radio SCENARIO AGENT PORT

Each line is a JSON object. `lose_bytes` loses that many now, `retune_delay_s` sets that range,
and `antenna` false leaves noise alone.
"""

import asyncio
import json
import sys
import threading
from dataclasses import replace

from soop_beacon_emu.rtl_tcp_server import RtlTcpServer, always_on_air, listen
from soop_beacon_emu.scenario import load_scenario


class FaultyServer(RtlTcpServer):
    def __init__(self, scenario, agent_id):
        self._has_antenna, air = True, always_on_air(scenario)
        super().__init__(scenario, agent_id, lambda: air() if self._has_antenna else [])

    def obey(self, lines):
        dongle = self._dongle
        for order in map(json.loads, lines):
            self._has_antenna = order.get("antenna", self._has_antenna)
            if "lose_bytes" in order:
                dongle._losses.append((self._true_ns(), order["lose_bytes"]))
            if "retune_delay_s" in order:
                radio = dongle._receiver.radio.model_copy(update=order)
                dongle._receiver = replace(dongle._receiver, radio=radio)


def main(scenario, agent_id, port):
    server = FaultyServer(load_scenario(scenario), agent_id)
    threading.Thread(target=server.obey, args=[sys.stdin], daemon=True).start()
    with listen("127.0.0.1", int(port)) as listener:
        print("listening", flush=True)
        asyncio.run(server.serve(listener))


if __name__ == "__main__":
    main(*sys.argv[1:])
