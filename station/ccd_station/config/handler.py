"""The [handler] table of station.toml."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from ccd_station.config.toml_file import Strict

Seconds = Annotated[float, Meta(ge=0.001, le=5)]
_LINK_KEYS = (
    *("backend", "timeout_s", "prologix"),
    *("baud_rate", "data_bits", "stop_bits", "parity", "flow_control"),
)


class HandlerConfig(Strict, frozen=True):
    protocol: Literal["binon", "exatron", "ttl"] | None = None
    # The station's own protocol, as FILE.py:Class or package.module:Class.
    driver: str = ""
    address: str = ""
    timeout_s: Annotated[float, Meta(gt=0, le=600)] = 5.0
    # Where chips with no verdict go. By default, the highest bin that the protocol has.
    unjudged_bin: Annotated[int, Meta(ge=1)] | None = None
    # The station takes no more chips after this many in a row have had no verdict.
    most_unjudged: Annotated[int, Meta(ge=1)] = 3
    # A handler that loads nothing for this long has run out of chips.
    end_after_s: Annotated[float, Meta(gt=0)] | None = None
    reads_codes: bool = False
    plunge_again: bool = False

    backend: str = "@py"
    prologix: str | None = None
    baud_rate: Annotated[int, Meta(gt=0)] | None = None
    data_bits: Literal[7, 8] | None = None
    stop_bits: Literal[1, 2] | None = None
    parity: Literal["none", "even", "odd"] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None

    # For TTL lines: the serial of their own FTDI adapter, and how they are driven.
    adapter: str = ""
    waiting_active: Literal["low", "high"] = "low"
    sort_active: Literal["low", "high"] = "low"
    binary_lines: Annotated[int, Meta(ge=0, le=8)] = 0
    setup_s: Seconds = 0.002
    pulse_s: Seconds = 0.01

    # The socket of a simulated handler, which `ccd-station sim` writes here.
    simulator: Annotated[str, Meta(pattern=r"^(127\.0\.0\.1:\d{1,5})?$")] = ""

    @property
    def link_options(self) -> dict[str, Any]:
        given = {key: getattr(self, key) for key in _LINK_KEYS}
        return {key: value for key, value in given.items() if value is not None}
