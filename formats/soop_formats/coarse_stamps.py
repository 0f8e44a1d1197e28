"""Says when only coarse time stamps join a recording's dwells."""

from collections.abc import Sequence

from soop_formats.stored import StoredRecording
from soop_protocol.values.fix import Fix, spoilt


def coarse_stamps(recordings: Sequence[StoredRecording]) -> str | None:
    """Return the fault and its remedy, if any of these has it."""
    coarse = {each.path.name: each.stamp_step_s for each in recordings if each.stamp_step_s}
    if not coarse:
        return None
    return (
        f"the captures of {' and '.join(coarse)} are timed only by stamps in steps of "
        f"{1e3 * max(coarse.values()):g} ms, which is too coarse to join dwells unless they are "
        "exact; record one unbroken stream, and give each capture's core:global_index"
    )


def with_coarse_stamps(fix: Fix, recordings: Sequence[StoredRecording]) -> Fix:
    """Put a fix that lost beacons down to the stamps. Any other only gets a warning.

    Stamps may be round because the dwells were scheduled so, and only the fix can show that.
    """
    if not (fault := coarse_stamps(recordings)):
        return fix
    if fix.status == "ok" or all(each.used for each in fix.beacons):
        return fix.model_copy(update={"warnings": (*fix.warnings, fault)})
    return spoilt(fix, fault)
