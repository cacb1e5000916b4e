"""The parts of the reference circuits."""

from typing import NamedTuple


class Item(NamedTuple):
    # The letter that its references begin with.
    letter: str
    maker: str
    number: str
    description: str
    # The data sheet that gives the description's figures. Without one they are unconfirmed.
    source: str = ""
    # How many of its gates or channels one package holds.
    per_package: int = 1
    # The subcircuit of models.cir that stands for one of them.
    model: str = ""


_TI = "Texas Instruments"

TWO_PORT_ADAPTER = Item("A", "FTDI", "FT2232H Mini Module", "USB adapter with two MPSSE ports")
ONE_PORT_ADAPTER = Item("A", "Adafruit", "2264", "FT232H breakout, with 3.3 V lines")
MAINS_ADAPTER = Item("A", "Mean Well", "GST25A05-P1J", "5 V, 4 A supply for coils and logic")
REGULATOR = Item("U", _TI, "TLV1117LV33DCYR", "3.3 V regulator, 1 A", model="regulator")
RESET = Item("U", "Microchip", "MCP809T-300I/TT", "Reset, LOW until 3.3 V is up")
REFERENCE = Item("U", _TI, "REF3040AIDBZR", "4.096 V reference, 0.2 %", model="reference")
SHIFT_REGISTER = Item(
    "U", _TI, "SN74HC594DR", "8-bit shift register whose latch can be cleared", "", 8, "output"
)
AND_GATE = Item("U", _TI, "SN74LVC1G11DBVR", "AND gate with three inputs", model="and3")
INVERTER = Item("U", _TI, "SN74LVC1G14DBVR", "Inverter with hysteresis", model="inverter")
FLIP_FLOP = Item("U", _TI, "SN74LVC1G74DCUR", "D flip-flop with clear", model="armed")
COMPARATOR = Item(
    "U", _TI, "TLV7041DBVR", "Comparator, open drain, inputs to 7 V, 8 mV", model="comparator"
)
BUFFER = Item("U", _TI, "TLV9061IDBVR", "Rail-to-rail amplifier, 1.8 to 5.5 V", model="follower")
WIDE_AMPLIFIER = Item("U", _TI, "OPA192IDBVR", "Amplifier, 4.5 to 36 V", model="amplifier")
DOUBLER = Item("U", "Traco Power", "TMR 1-0512", "5 V to 12 V converter, 1 W", model="twelve")
SELECTOR = Item(
    "U", _TI, "TMUX1204DGSR", "Analog selector with enable, 1.08 to 5.5 V, 5 Ω", model="selector"
)
TRANSLATOR = Item(
    "U",
    _TI,
    "SN74LVC8T245PWR",
    "Level translator, 1.65 to 5.5 V on each side, 2 µA when off",
    "Texas Instruments SCES584A",
    8,
    "translator",
)
WIDE_TRANSLATOR = Item(
    "U", _TI, "CD40109BE", "Level translator, 3 to 18 V on each side", "", 4, "translator"
)
CARRIER = Item("B", "Chip Quik", "PA0036", "Adapter from TSSOP-24 to 2.54 mm pins")
I2C_TRANSLATOR = Item("U", _TI, "PCA9306DCUR", "Two-way, open-drain translator", per_package=2)
RELAY_DRIVER = Item(
    "U", "Toshiba", "TBD62083AFWG", "Sink driver with clamp diodes, 500 mA", "", 8, "sink"
)
SIGNAL_RELAY = Item(
    "K", "Pickering", "109-1-A-5/2D", "Reed relay, 0.1 pF open, 0.15 Ω, 0.5 ms", model="reed"
)
RELAY = Item(
    "K",
    "Omron",
    "G6K-2F-Y DC5",
    "Changeover relay, 1 A and 60 V DC",
    "Omron G6K data sheet, Contact Data",
    model="relay",
)
HEAVY_RELAY = Item(
    "K",
    "Omron",
    "G6E-134P-US DC5",
    "Changeover relay, 3 A",
    "Omron G6E data sheet, Contact Data",
    model="relay",
)
TRANSISTOR = Item("Q", "onsemi", "BSS138", "N-channel MOSFET", model="pull_down")
LID_SWITCH = Item("S", "Omron", "D2F-01L", "Lever switch that the lid closes", model="lid")
COIL_SWITCH = Item("S", "Omron", "D2F-L", "Lever switch that the lid closes, 2 A", model="lid")
BUTTON = Item("S", "Omron", "B3F-4000", "Push button")
HEADER = Item("J", "Samtec", "TSW-140-07-G-S", "Pin of a 2.54 mm strip", per_package=40)
TEST_POINT = Item("TP", "Keystone", "5001", "Test loop")
JACK = Item("J", "Cinch", "108-0902-001", "4 mm jack")
PROBE_SOCKET = Item("J", "Tektronix", "131-4244-00", "Socket for a probe's tip and its ground")
TIMING_CONNECTOR = Item("J", "Samtec", "QSE-040-01-L-D-A", "80 lines beside a ground plane")
PROTOTYPING_BOARD = Item("B", "Vector", "8007", "Prototyping board with a ground plane")


def socket_for(title: str, pins: int) -> Item:
    return Item("X", "", "", f"Socket with {pins} pins; choose it for the {title}'s package")
