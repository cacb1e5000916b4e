"""Bytes to and from one VISA resource, with PyVISA-py's traps worked around."""

import select
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, cast

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource

LOOK_S = 0.1
"""A socket or a serial port is read in looks of this length."""


class PortError(Exception):
    """The text says what became of the link, as the rest of a sentence about its address."""


class BackendError(PortError):
    """The VISA library itself cannot be loaded."""


class Port:
    def __init__(
        self,
        address: str,
        backend: str,
        timeout_s: float,
        line_end: int,
        serial_settings: Mapping[str, Any],
    ) -> None:
        self.address, self._backend, self._timeout_s = address, backend, timeout_s
        self._line_end, self._serial_settings = line_end, serial_settings
        self._is_serial = address.upper().startswith("ASRL")
        self._is_socket = address.upper().endswith("::SOCKET")
        # Other transports carry whole messages, and say where each ends.
        self.is_stream = self._is_serial or self._is_socket
        self._resource: MessageBasedResource | None = None
        self._attributes: dict[ResourceAttribute, int] = {}

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self) -> None:
        self.close()
        try:
            # The manager is shared by all instruments, so it is never closed.
            manager = pyvisa.ResourceManager(self._backend)
        except (pyvisa.Error, OSError, ValueError) as error:
            raise BackendError(str(error).strip().partition("\n")[0]) from None
        try:
            resource = manager.open_resource(
                self.address, open_timeout=round(self._timeout_s * 1000)
            )
            self._resource, self._attributes = cast(MessageBasedResource, resource), {}
            for name, value in self._serial_settings.items() if self._is_serial else ():
                setattr(resource, name, value)
            self._set(ResourceAttribute.termchar, self._line_end)
            if self._is_socket:  # Or a read that times out throws away the bytes that it has.
                self._set(ResourceAttribute.suppress_end_enabled, False)
        except Exception as error:  # PyVISA-py raises a bare Exception when it cannot connect.
            self.close()
            raise PortError(f"cannot be reached ({error})") from None
        # Nagle's algorithm costs 40 ms between messages, and PyVISA-py's attribute does not work.
        if raw := self._raw_socket():
            with suppress(OSError):
                raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self, abruptly: bool = False) -> None:
        """`abruptly` spares the 5 s that VXI-11 would wait for a silent peer to say goodbye."""
        if abruptly and (raw := self._raw_socket()):
            with suppress(OSError):
                raw.shutdown(socket.SHUT_RDWR)
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(pyvisa.Error, OSError):
                resource.close()

    def knock(self, address: str) -> None:
        """Connect to another address, and leave at once."""
        other = Port(address, self._backend, self._timeout_s, 0, {})
        with suppress(PortError):
            other.open()
        other.close()

    def write(self, data: bytes) -> None:
        began = time.monotonic()
        with self._io(self._timeout_s) as resource:
            try:
                resource.write_raw(data)
            except pyvisa.VisaIOError as error:
                # pyserial looks at the time after it has sent, so a stall there is no timeout.
                stalled = self._is_serial and time.monotonic() - began > self._timeout_s + LOOK_S
                if not (stalled and error.error_code == StatusCode.error_timeout):
                    raise
            except ValueError:  # VXI-11 puts a text in place of the count, if nothing answers.
                raise PortError("takes no message") from None

    def read(self, count: int, seconds: float, binary: bool) -> tuple[bytes, bool]:
        """Up to `count` bytes, and whether they end a message. No byte is lost if none come.

        A stream gives up after one look, and may be read again. A message is waited for once.
        """
        began = time.monotonic()
        with self._io(min(seconds, LOOK_S) if self.is_stream else seconds) as resource:
            self._set(ResourceAttribute.termchar_enabled, not binary)
            try:
                with resource.ignore_warning(StatusCode.success_max_count_read):
                    # A serial read of more could time out halfway, and lose what it had.
                    wanted = 1 if self._is_serial else count
                    data, status = resource.visalib.read(resource.session, wanted)
            except pyvisa.VisaIOError as error:
                if self._peer_has_closed():
                    raise PortError("closed the connection") from None
                # A silent VXI-11 peer is reported as a fault of the link.
                waited_out = time.monotonic() - began >= seconds
                if error.error_code != StatusCode.error_timeout and not waited_out:
                    raise
                return b"", not self.is_stream
        return bytes(data), not self.is_stream and status != StatusCode.success_max_count_read

    def status_byte(self) -> int:
        """A serial poll. PyVISA-py cannot wait for a service request."""
        with self._io(self._timeout_s) as resource:
            return resource.read_stb()

    @contextmanager
    def _io(self, seconds: float) -> Iterator[MessageBasedResource]:
        if self._resource is None:
            raise PortError("is not connected")
        try:
            self._set(ResourceAttribute.timeout_value, max(round(seconds * 1000), 1))
            yield self._resource
        except pyvisa.VisaIOError as error:
            raise PortError(f"failed ({error})") from None
        except (pyvisa.Error, OSError) as error:
            raise PortError(f"cannot be reached ({error})") from None
        except PortError:
            raise
        except Exception as error:  # HiSLIP and VXI-11 raise plain errors of several kinds.
            raise PortError(f"broke off ({error})") from None

    def _set(self, attribute: ResourceAttribute, value: int) -> None:
        if self._resource is not None and self._attributes.get(attribute) != value:
            self._resource.set_visa_attribute(attribute, value)
            self._attributes[attribute] = value

    def _peer_has_closed(self) -> bool:
        """PyVISA-py takes a closed socket for a silent one."""
        raw = self._raw_socket()
        try:
            return bool(
                raw and select.select([raw], [], [], 0)[0] and not raw.recv(1, socket.MSG_PEEK)
            )
        except OSError:
            return True

    def _raw_socket(self) -> socket.socket | None:
        """The socket under a PyVISA-py session for a raw socket or for VXI-11."""
        if self._resource is not None:
            with suppress(AttributeError, KeyError, pyvisa.Error):
                found = vars(self._resource.visalib)["sessions"][self._resource.session].interface
                found = getattr(found, "sock", found)
                return found if isinstance(found, socket.socket) else None
        return None
