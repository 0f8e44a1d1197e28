"""A scenario whose names would upset a shell, YAML or Compose, and which replays recordings."""

import json

import numpy as np
import tomli_w

BEACON_IDS = [
    "$HOME ${X:?} $$",
    "--help",
    "1e3",
    "no",
    "No",
    'a: [b] #c "d" `e` \\',
    "two\nlines\n",
    "Fernsehturm Süd",
    "東京",
    "📡",
    "x" * 128,
]


def write_scenario(folder, beacon_ids=BEACON_IDS):
    captures = folder / "my $captures: 1"
    captures.mkdir()
    samples = np.random.default_rng(1).integers(0, 256, 8192, np.uint8).tobytes()
    (captures / "raw $1.cu8").write_bytes(samples)
    (captures / "elsewhere.bin").write_bytes(samples)
    header = {"core:datatype": "cu8", "core:sample_rate": 1e5, "core:dataset": "elsewhere.bin"}
    (captures / "pair.sigmf-meta").write_text(json.dumps({"global": header}))
    recordings = [
        {"path": f"{captures.name}/raw $1.cu8", "sample_rate_hz": 1e5},
        str(captures / "pair"),
    ]
    place = {"lat": 52.5, "lon": 13.4, "alt": 100.0}
    beacons = [{"id": name, **place, "frequency": 1e8, "waveform": "fm"} for name in beacon_ids]
    for beacon, recording in zip(beacons, recordings, strict=False):
        beacon.update(waveform="replay", recording=recording)
    agents = [{"id": name, **place} for name in ("Car.1", "car_1")]
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps({"agent": agents, "beacon": beacons}), "utf-8")
    return path
