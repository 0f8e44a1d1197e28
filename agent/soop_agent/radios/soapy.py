"""Any radio that SoapySDR drives: HackRF, Airspy, Pluto, USRP, RTL-SDR and others."""

import importlib
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any

import numpy as np

from soop_agent.radios.device import DEFAULT_RATE_HZ, READ_TIMEOUT_S, RadioError, SamplesLostError
from soop_agent.radios.rtl_rates import true_rate_hz
from soop_protocol import InputError
from soop_protocol.wire.sample_codec import DATATYPES

_DEBIAN_PACKAGES = "/usr/lib/python3/dist-packages"
_EIGHT_BIT_DRIVERS = ("RTLSDR", "HackRF")
"""Listed, because the Python bindings cannot call `getNativeStreamFormat`."""
_DROPPING_DRIVERS = ("Airspy",)
"""Their `setFrequency` empties the queue of blocks that wait to be read."""
_FULL_SCALE = 2**15
_READ_SAMPLES = 131_072
_MISTUNED_HZ = 5e3


def import_soapy() -> Any:
    """Import the bindings, also from Debian's folder: they are not on PyPI or seen by a venv."""
    path = list(sys.path)
    sys.path.append(_DEBIAN_PACKAGES)
    try:
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        raise InputError(
            f"radio: SoapySDR cannot be imported ({error}); `apt install python3-soapysdr "
            "soapysdr-module-all`, and make the venv from the system's python3 (PyPI's `soapy` "
            "is unrelated)"
        ) from error
    finally:
        sys.path[:] = path


class Soapy:
    """The SoapySDR `Device`. It ignores the driver's timestamps, as some run at the wrong speed."""

    def __init__(self, arguments: str, rate_hz: float | None) -> None:
        """With no rate, it takes the lowest that the driver offers from `DEFAULT_RATE_HZ` up."""
        self.name = f"SoapySDR radio {arguments}".strip()
        self.identity, self.rate_hz, self.datatype = "soapy", Fraction(DEFAULT_RATE_HZ), "ci16_le"
        self.passband_hz, self.drops_at_retune = math.inf, False
        self._arguments, self._asked_hz = arguments, rate_hz
        self._api = import_soapy()
        self._channel = self._api.SOAPY_SDR_RX, 0
        self._sdr: Any = None
        self._stream: Any = None

    def open(self) -> None:
        with self._as_radio_error("cannot open", "plug it in, and see `SoapySDRUtil --find`"):
            self._sdr = sdr = self._api.Device(self._arguments)
            if not sdr.getNumChannels(self._api.SOAPY_SDR_RX):
                raise RadioError(f"{self.name} has no receiver; name another driver")
            rate_hz = self._set_rate()
            self.identity = f"soapy {sdr.getDriverKey()} at {rate_hz / 1e6:g} MS/s"
            # The driver has chosen its filter for the rate. A wider one would let aliases in.
            self.passband_hz = sdr.getBandwidth(*self._channel) or math.inf
            self.drops_at_retune = sdr.getDriverKey() in _DROPPING_DRIVERS
            # Integers as narrow as the converter's, since the snippets travel as they come.
            # Wider ones are read as floats: full scale in CS16 is 2,048 for some drivers.
            is_8_bit = sdr.getDriverKey() in _EIGHT_BIT_DRIVERS
            form, self.datatype = ("CS8", "ci8") if is_8_bit else ("CF32", "ci16_le")
            self._buffer = np.empty((_READ_SAMPLES, 2), np.int8 if is_8_bit else np.float32)
            self._stream = sdr.setupStream(self._api.SOAPY_SDR_RX, form)
            if code := sdr.activateStream(self._stream):
                raise RuntimeError(self._api.errToStr(code))

    def read(self) -> bytes:
        with self._as_radio_error("lost", "is it unplugged?"):
            count = self._sdr.readStream(
                self._stream, [self._buffer], _READ_SAMPLES, timeoutUs=round(READ_TIMEOUT_S * 1e6)
            ).ret
            if count == self._api.SOAPY_SDR_OVERFLOW:
                raise SamplesLostError("its driver dropped samples")
            if count < 0 and count != self._api.SOAPY_SDR_TIMEOUT:
                raise RuntimeError(self._api.errToStr(count))
        samples = self._buffer[: max(count, 0)]
        if samples.dtype == np.float32:
            samples = np.rint(samples * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE - 1)
        return samples.astype(DATATYPES[self.datatype], copy=False).tobytes()

    def tune(self, frequency_hz: float, gain_db: float | None) -> None:
        what = f"cannot tune to {frequency_hz / 1e6:g} MHz with"
        with self._as_radio_error(what, "is it unplugged, or is that out of its range?"):
            self._sdr.setFrequency(*self._channel, float(frequency_hz))
            tuned_hz = self._sdr.getFrequency(*self._channel)
            if abs(tuned_hz - frequency_hz) > _MISTUNED_HZ:
                raise RuntimeError(f"it is at {tuned_hz / 1e6:g} MHz")
            self._set_gain(gain_db)

    def close(self) -> None:
        sdr, stream, self._sdr, self._stream = self._sdr, self._stream, None, None
        if stream is not None:
            with suppress(RuntimeError):
                sdr.deactivateStream(stream)
                sdr.closeStream(stream)
        if sdr is not None:
            with suppress(RuntimeError):
                sdr.close()

    def _set_gain(self, gain_db: float | None) -> None:
        sdr, channel = self._sdr, self._channel
        if has_automatic := sdr.hasGainMode(*channel):
            sdr.setGainMode(*channel, gain_db is None)
        if gain_db is None and has_automatic:
            return
        whole = sdr.getGainRange(*channel)
        span_db = whole.maximum() - whole.minimum()
        gain_db = whole.minimum() + span_db / 2 if gain_db is None else gain_db
        reductions = [name for name in sdr.listGains(*channel) if name.endswith("GR")]
        if not reductions:
            sdr.setGain(*channel, gain_db)
        for name in reductions:  # an SDRplay's stages, in which more is less
            stage, share = sdr.getGainRange(*channel, name), min(max(gain_db / span_db, 0), 1)
            reduction = stage.maximum() - share * (stage.maximum() - stage.minimum())
            sdr.setGain(*channel, name, float(round(reduction)))

    def _set_rate(self) -> float:
        """Set the rate, and return the one that the driver was asked for."""
        ranges = self._sdr.getSampleRateRange(*self._channel)
        spans_hz: list[tuple[float, float]] = [(each.minimum(), each.maximum()) for each in ranges]
        enough_hz = [max(low, DEFAULT_RATE_HZ) for low, high in spans_hz if high >= DEFAULT_RATE_HZ]
        highest_hz = max((high for _, high in spans_hz), default=DEFAULT_RATE_HZ)
        asked_hz = self._asked_hz or min(enough_hz, default=highest_hz)
        # This driver reports the rate that it was asked for, not the one that it gives.
        exact_hz = true_rate_hz(asked_hz) if self._sdr.getDriverKey() == "RTLSDR" else None
        if spans_hz and not any(low <= asked_hz <= high for low, high in spans_hz):
            offered = ", ".join(
                f"{low / 1e6:g}M" + (f" to {high / 1e6:g}M" if high > low else "")
                for low, high in spans_hz
            )
            raise RadioError(
                f"{self.name} cannot sample at {asked_hz / 1e6:g} MS/s; set rate= to one of "
                f"{offered}"
            )
        self._sdr.setSampleRate(*self._channel, asked_hz)
        self.rate_hz = exact_hz or Fraction(self._sdr.getSampleRate(*self._channel))
        return asked_hz

    @contextmanager
    def _as_radio_error(self, what: str, remedy: str) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise RadioError(f"{what} {self.name}: {error}; {remedy}") from error
