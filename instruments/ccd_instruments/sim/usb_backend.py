"""A pyusb backend whose one device is the simulator's FTDI adapter."""

import errno
from array import array
from types import SimpleNamespace
from typing import Any

from usb.backend import IBackend
from usb.core import USBError

from ccd_instruments.errors import InstrumentError
from ccd_instruments.sim.client import RefusedError, SimulatorClient

_GET_DESCRIPTOR, _MODEM_STATUS = 6, b"\x32\x60"
_PACKET_BYTES = 512
# By the number of ports: the name, the USB product, and the version that tells pyftdi the type.
_ADAPTERS = {
    1: ("FT232H", 0x6014, 0x0900),
    2: ("FT2232H", 0x6010, 0x0700),
    4: ("FT4232H", 0x6011, 0x0800),
}


def _descriptor(**fields: object) -> SimpleNamespace:
    return SimpleNamespace(bLength=0, bDescriptorType=0, extra_descriptors=[], **fields)


class VirtualUsb(IBackend):  # type: ignore[misc]
    """Descriptors are answered here; requests and data go to the simulator.

    A device's token holds its serial, how often it was plugged in (so that old handles go stale)
    and its number of ports.
    """

    def __init__(self, simulator: SimulatorClient) -> None:
        super().__init__()
        self._simulator = simulator

    def enumerate_devices(self) -> list[Any]:
        return [tuple(token) for token in self._call("usb_devices")]

    def get_device_descriptor(self, device: Any) -> SimpleNamespace:
        _, product, version = _ADAPTERS[device[2]]
        return _descriptor(
            **dict.fromkeys(("bDeviceClass", "bDeviceSubClass", "bDeviceProtocol"), 0),
            **{"bcdUSB": 0x0200, "idVendor": 0x0403, "idProduct": product, "bcdDevice": version},
            **{"iManufacturer": 1, "iProduct": 2, "iSerialNumber": 3, "bNumConfigurations": 1},
            **{"bus": 1, "address": 1, "port_number": 1, "port_numbers": (1,), "speed": 3},
            bMaxPacketSize0=64,
        )

    def get_configuration_descriptor(self, device: Any, configuration: int) -> SimpleNamespace:
        return _descriptor(
            **{"wTotalLength": 0, "bNumInterfaces": device[2], "bConfigurationValue": 1},
            **{"iConfiguration": 0, "bmAttributes": 0x80, "bMaxPower": 50},
        )

    def get_interface_descriptor(
        self, device: Any, interface: int, alternate: int, configuration: int
    ) -> SimpleNamespace:
        if alternate > 0 or interface >= device[2]:
            raise IndexError(alternate)
        return _descriptor(
            **dict.fromkeys(("bInterfaceClass", "bInterfaceSubClass", "bInterfaceProtocol"), 0xFF),
            **{"bInterfaceNumber": interface, "bAlternateSetting": 0, "bNumEndpoints": 2},
            iInterface=2,
        )

    def get_endpoint_descriptor(
        self, device: Any, endpoint: int, interface: int, alternate: int, configuration: int
    ) -> SimpleNamespace:
        return _descriptor(
            **dict.fromkeys(("bInterval", "bRefresh", "bSynchAddress"), 0),
            bEndpointAddress=(0x81, 0x02)[endpoint] + 2 * interface,
            bmAttributes=2,
            wMaxPacketSize=_PACKET_BYTES,
        )

    def open_device(self, device: Any) -> Any:
        return device

    def close_device(self, handle: Any) -> None:
        pass

    def get_configuration(self, handle: Any) -> int:
        return 1

    def set_configuration(self, handle: Any, value: int) -> None:
        pass

    def claim_interface(self, handle: Any, interface: int) -> None:
        pass

    def release_interface(self, handle: Any, interface: int) -> None:
        pass

    def ctrl_transfer(
        self, handle: Any, kind: int, request: int, value: int, index: int, data: Any, timeout: int
    ) -> int:
        if kind == 0x80 and request == _GET_DESCRIPTOR:
            texts = ("\u0409", "FTDI", f"Simulated {_ADAPTERS[handle[2]][0]}", handle[0])
            text = texts[value & 0xFF].encode("utf-16-le")
            return _fill(data, bytes((len(text) + 2, 3)) + text)
        port = (index & 0xFF) - 1
        self._call("usb_control", plug=handle[1], port=port, request=request, value=value)
        return 0

    def bulk_write(self, handle: Any, endpoint: int, port: int, data: Any, timeout: int) -> int:
        self._call("usb_write", plug=handle[1], port=endpoint // 2 - 1, data=bytes(data).hex())
        return len(data)

    def bulk_read(self, handle: Any, endpoint: int, port: int, buffer: Any, timeout: int) -> int:
        port, count = (endpoint & 0x0F) // 2, _PACKET_BYTES - len(_MODEM_STATUS)
        data = self._call("usb_read", plug=handle[1], port=port, count=count)
        return _fill(buffer, _MODEM_STATUS + bytes.fromhex(data))

    def _call(self, operation: str, **arguments: object) -> Any:
        try:
            return self._simulator.call(operation, **arguments)
        except (InstrumentError, RefusedError):
            raise USBError("No such device", errno=errno.ENODEV) from None


def _fill(buffer: Any, data: bytes) -> int:
    count = min(len(data), len(buffer))
    buffer[:count] = array("B", data[:count])
    return count
