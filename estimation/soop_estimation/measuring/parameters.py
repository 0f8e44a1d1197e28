"""The thresholds of the measuring stage.

A resolution cell is 1 / bandwidth in delay and 1 / duration in frequency. A score is a correlation
peak's power over the mean that noise gives. A field that names no source is a design choice, and
says what it trades off. `benchmarks.detection` and `benchmarks.faults` show the effect of a change.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class MeasuringParameters:
    # Search windows
    max_relative_speed_mps: float = 170.0
    """Limit on the agents' relative speed. `benchmarks.accuracy` flies each at up to 80 m/s."""
    max_motion_rate: float = 2e-6
    """Limit on what motion adds to the skew in a cold search: two aircraft parting at 600 m/s."""
    tuner_margin_hz: float = 600.0
    """Search margin for tuner frequency error. `benchmarks.faults` draws up to 430 Hz a tuner."""
    cyclic_prefix_margin_hz: float = 5000.0
    """How far off in frequency a cyclic prefix's peak may be: a few OFDM symbol rates."""
    band_shift_penalty: float = 0.02
    """Log power that the largest band shift must gain, so that a flat spectrum gives no shift."""

    # Acquisition
    template_time_bandwidths: tuple[int, ...] = (96, 768, 4096, 32_768, 262_144)
    """Template lengths by level. Each finds signals about 5 dB fainter than the one before."""
    max_search_cells: float = 2e7
    """Cost limit on a search with a long template: about a third of a second on a desktop core."""
    min_search_share: float = 0.1
    """A search over that limit takes the likeliest delays, if it can afford this share of them."""
    candidate_false_alarm_rate: float = math.exp(-2)
    """Per coarse search. It can be high, since a false candidate only costs its confirmation."""
    max_candidates: int = 3
    min_candidate_ratio: float = 0.6
    """How many peaks are confirmed, and their least score over the best: time against misses."""
    peak_separation_cells: tuple[float, float] = (3.0, 1.5)
    """Peaks nearer than this in delay and in Doppler count as one: resolution against sidelobes."""
    confirmation_growth: int = 8
    min_confirmation_ratio: float = 0.8
    """A candidate must keep this much score in a template that many times longer. Noise fades."""
    min_expected_score: float = 8.0
    """A template that finds a signal whose mean score is lower has probably hit a cyclic prefix."""
    overlap_margin_sigmas: float = 5.0
    """Taken off each delay's coherence, so that a short overlap cannot win by chance."""
    aided_levels: tuple[int, ...] = (1, 2)
    faint_level: int = 4
    """The templates to try once another beacon has given the clocks' offset and skew. The last is
    for a lost lock, and for a thorough search."""
    quick_cold_beacons: tuple[int, ...] = (3, 1)
    thorough_cold_beacons: tuple[int, ...] = (16, 4, 2, 1, 1)
    """For each level, how many beacons to search over the whole range of offset and skew."""
    shared_lock_share: float = 0.25
    """The part of a dwell in which a lock on a shared frequency is refined, between thorough
    searches. It need only align the search for all the peaks."""
    rounds_per_thorough_search: int = 8
    """A silent beacon costs every template, so this trades time against finding a faint one."""
    max_cold_acquisitions: int = 3
    """Acquisitions that lead to too few other beacons before the round gives up: a cost limit."""
    confirming_beacons: int = 4
    """This many beacons at one clock offset, or half of all, are not taken for a false peak."""
    min_lock_ratio: float = 0.6
    """Coherence over last round's under which a lock may be a sidelobe, and is searched again."""

    # The cost of a search, in FFT points. `benchmarks.acquisition` measures it.
    search_points_a_round: float = 5e7
    """About three ordinary cold rounds' time. What is left of a search waits for the next round."""
    repeated_search_share: float = 0.25
    """Of that, for the likeliest parts in every round: a quick recovery against a short search."""
    max_part_points: float = 1e7
    """A search is granted in parts of this size: overrunning the budget against overhead."""
    points_per_sample: float = 3.0
    points_per_template: float = 1e5
    """What takes as long as down-converting one sample, and as the overhead of one template."""

    # Bursts
    burst_level: float = 4.0
    """Over the quietest quarter's power. Noise reaches it in 1 of 50,000 pairs of frames."""
    burst_range: float = 1e-3
    """A frame this far under the strongest is off: a faint burst against a strong one's tail."""
    max_burst_duty: float = 0.6
    """A signal that is on for more of the time is found as a continuous one."""
    max_burst_template_s: float = 0.01
    """Long enough to reach past a packet's preamble, against the search's cost."""
    sure_burst_coherence: float = 0.35
    """Two slots that share only GSM's training sequence reach 0.2."""
    burst_search_points: float = 1e9
    """Bounds the search when the two radios' bursts are of different transmitters."""

    # Correlation
    false_alarm_rate: float = 1e-4
    """Per search, counting every cell searched. `benchmarks.detection` measures it."""
    pull_in_cells: int = 8
    """How far from the given delay the fine search looks: pull-in range against false alarms."""
    max_self_noise: float = 0.03
    """What a delay model's error may add to the noise power: 1.5% on a sigma, against time."""
    max_misalignment_samples: float = 1.5
    """A larger error of the delay model is aligned again: bias from the taper against time."""
    min_noise_to_signal: float = 1e-3
    max_passes: int = 4
    """Cost limits on recomputing the cross-spectrum: no gain is sought above 30 dB."""
    min_blocks: int = 6
    """The fewest blocks to fit: shorter overlaps against sigmas from too little scatter."""
    carrier_ratio: float = 5.0
    """Power over the neighbours' median that marks a carrier: missed spurs against lost signal."""
    burst_ratio: float = 2.0
    """Excess power at one agent that marks interference: missed bursts against lost signal."""
    dropout_sigmas: float = 6.0
    dropout_ratio: float = 0.2
    """Part of a dwell is dropped if its correlation is under this ratio of the rest's, by z-test
    at the likeliest change point (2e-9 for each block)."""
    fade_coherence: float = 0.5
    fade_test_band_hz: float = 100e3
    fade_test_bins: int = 32
    """It is kept, as a fade, if it is this coherent over bands this wide. Twenty lost samples turn
    such a band by a whole cycle, and noise in this many bins has a coherence of 0.16."""
    smoothing_score: float = 80.0
    smoothing_bins: int = 64
    """The least that a coherence estimate averages over: its noise against its resolution."""
    min_coherence_sigmas: float = 2.0
    """z-test for a band's coherence to count. An empty band passes with probability 2.3%."""

    # Overlapping neighbours
    min_free_share: float = 0.25
    """A beacon is measured in the free part of its band, if this much is: bias against noise."""
    max_neighbour_ratio: float = 0.03
    """Of a neighbour's power to that of a beacon with no free part. It then moves that beacon's
    peak by about this share of its width."""
    capture_cells: float = 0.25
    """Neighbours' peaks this near each other are one signal's: wrong towers against lost ones."""

    # IQ swap
    swap_chi_square: float = 25.0
    """Twice the log likelihood ratio that decides for or against a swap at both agents: 5 sigma."""
    swap_beacons: int = 4
    """How many beacons that test uses, the widest first: time against power."""
    swap_coherence_ratio: float = 0.9
    """A hypothesis that keeps less of the other's coherence has the wrong sign of stretch."""
    swap_shared_factor: float = 3.0
    """On a shared frequency other peaks beat with it, and its envelope errs this much more."""

    # Lost samples
    misaligned_coherence: float = 0.6
    """With I and Q out of step, a signal about the tuning has a coherence of at most 0.5."""
    misaligned_snr_ratio: float = 0.5
    """It also loses at least this much SNR. A fade does too, and then only costs a test."""
    realigned_snr_ratio: float = 1.5
    """What realigning must gain on part of a dwell, before the round is searched again."""
    alignment_test_share: float = 0.125
    max_realignments: int = 3
    """Cost limits: the part of a dwell that is tested, and the searches of one round."""
    max_loss_s: float = 1e-3
    """The longest loss that is looked for within a dwell. USB loses hundreds of samples at most."""
    min_loss_samples: float = 4.0
    """A smaller step in a delay may be a change from one echo to another."""

    # Tuner frequency error
    tuner_prior_hz: float = 400.0
    """Prior sigma of the error between two tuners. Two within 430 Hz each give 350 Hz."""
    tuner_process_noise_hz: float = 0.05
    """Added at each update: forgetting a bad round against the final precision."""
    tuner_gate_sigmas: float = 4.0
    """Innovation gate, which refuses a good measurement with probability 6e-5."""
    tuner_detection_sigmas: float = 5.0
    """z-test for an error at one tuning, with a false-alarm rate of 6e-7."""

    # Diagnostics
    jump_sigmas: float = 5.0
    min_jump_hz: float = 3000.0
    """Envelope and carrier rates that differ by z-test (6e-7), and by more than any tuner error,
    show lost samples."""
    clipping_level: float = 0.98
    clipped_fraction: float = 0.005
    """Clipping is reported if this fraction of samples share one value this near full scale."""
    retune_ratio: float = 3.0
    min_retune_distance: float = 0.3
    """A retune failed if a log spectrum is this many times farther from the peer's than from the
    previous dwell's, and at least this far (RMS): naming the fault against blaming wrongly."""
    min_coherent_fraction: float = 0.9
    """A dwell of which less correlates is reported. At 0.9 the TDOA's sigma grows by 5%."""

    # Thin links
    fdoa_weight: float = 0.08
    """What a tile's FDOA information counts for beside its TDOA's: velocity against position."""
    scattered_tile_period: int = 12
    first_scattered_tiles: int = 3
    """One tile in so many, and the first few, are spread evenly: sidelobes against precision."""
    budget_exponent: float = 0.75
    """Beacons share bytes as bandwidth to this power: precision against checking the others."""
    further_segment_worth: float = 0.02
    """Of a segment with no known symbol, which serves only the FDOA: velocity against position."""
    max_decoded_snr: float = 20.0
    """Echoes limit a decoded path's delay at about this SNR, so finer samples are not sent."""


PARAMETERS = MeasuringParameters()
