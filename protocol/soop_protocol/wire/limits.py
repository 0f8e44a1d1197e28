"""The protocol's limits and timers. Its documentation states them for other implementations."""

MAX_AGENTS = 8
MAX_ROUND = 2**53
MAX_CLOCK_NS = 2**62
MAX_TEXT_CHARS = 300

MAX_DWELLS = 512
MAX_DWELL_S = 10.0
MAX_PLAN_S = 120.0
MAX_SAMPLE_RATE_HZ = 1e9
MAX_RETUNE_S = 10.0
GAINS_DB = (-20.0, 120.0)
MAX_PAYLOAD_BYTES = 128 << 20
MAX_ROUND_SAMPLES = 1 << 25
"""The limit for one agent in one round. Decoded they take 256 MiB, whatever their encoding."""
MAX_DWELLS_PER_BEACON = 4
"""A beacon that is wider than the radio may have one more for each further slice."""
MAX_SLICES = 16
MAX_PEER_RATE_RATIO = 16

MAX_FRAMES_PER_S = 5000
MAX_MALFORMED_PER_S = 100
"""Both rates are for one topic. The rest of that second's frames are dropped undecoded."""

CHUNK_BYTES = 64 << 10
MIN_CHUNK_BYTES = 1 << 10
MAX_CHUNK_BYTES = 256 << 10
WINDOW_CHUNKS = 8
"""The most chunks in flight, and so the most that can queue ahead of a control frame."""
HANDSHAKE_BYTES = 10_000
"""A proposal, with the last round's fix that may be queued ahead of it."""

HEARTBEAT_S = 1.0
SILENCE_S = 5.0
"""A peer that is silent for this long is lost. Not every broker sends its last will."""
REPEAT_S = 0.1
"""An unanswered probe, proposal or acceptance is sent again after this long."""
TRANSFER_REPEAT_S = 0.3
"""An unanswered offer or request for chunks is sent again after this long."""
PROBING_S = 30.0
"""How long a leader waits for a follower that is alive but not ready."""
STALL_S = 10.0
"""How long a transfer may go with no progress, and a capture may run past thrice its plan."""

MIN_LEAD_S = 0.1
MIN_TUNED_LEAD_S = 0.02
"""In its place at a first attempt, if both radios rest on the first dwell's frequency."""
MAX_LEAD_S = 30.0
ARMING_S = 0.005
"""A capture must be scheduled at least this long before t0."""
MAX_ATTEMPTS = 6
"""How often a round's t0 may be missed, each time doubling the lead, before the round fails."""
REST_AFTER_FAILURE_S = 0.5
MAX_MISSED_ROUNDS = 1000
"""The most missed rounds that an agent reports at once."""
