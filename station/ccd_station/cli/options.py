"""Options that mean the same in every command that has them."""

from pathlib import Path
from typing import Annotated

from typer import Option

_WHERE, _SIM = "Files", "Simulation"

PartName = Annotated[str, Option("--part", help="The part to test, in any letter case.")]
Stage = Annotated[str, Option("--stage", help="The stage of testing, such as final or hot.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
WireTrace = Annotated[
    bool,
    Option(
        "--wire-trace",
        help="Print each command and reply. This makes it an engineering run.",
    ),
]
Station = Annotated[
    Path | None,
    Option("--station", help="The station folder. Default: this one.", rich_help_panel=_WHERE),
]
Config = Annotated[
    Path | None,
    Option("--config", help="Use this file in place of station.toml.", rich_help_panel=_WHERE),
]
Limits = Annotated[
    Path | None,
    Option(
        "--limits",
        help="Use this limit table. This makes it an engineering run.",
        rich_help_panel=_WHERE,
    ),
]
Results = Annotated[
    Path | None,
    Option("--results", help="The results folder. Default: results.", rich_help_panel=_WHERE),
]
Site = Annotated[
    int | None, Option("--site", min=1, max=4, help="The socket to use, on a bench with several.")
]
Sites = Annotated[
    int | None,
    Option(
        "--sites", min=1, max=4, help="The number of sockets to simulate.", rich_help_panel=_SIM
    ),
]
Sim = Annotated[bool, Option("--sim", help="Use a simulated bench.", rich_help_panel=_SIM)]
SimSet = Annotated[
    list[str] | None,
    Option(
        "--sim-set",
        metavar="NAME=VALUE",
        help="Set a parameter of the chip. `sim --list` names them.",
        rich_help_panel=_SIM,
    ),
]
SimFault = Annotated[
    list[str] | None,
    Option(
        "--sim-fault",
        metavar="NAME",
        help="Give each chip this defect, such as open:D4.",
        rich_help_panel=_SIM,
    ),
]
SimDefects = Annotated[
    float,
    Option(
        "--sim-defects",
        metavar="RATE",
        help="The share of chips that get a random defect, from 0 to 1.",
        rich_help_panel=_SIM,
    ),
]
SimHandler = Annotated[
    list[str] | None,
    Option(
        "--sim-handler",
        metavar="NAME=VALUE",
        help="Set up the simulated handler, as in chips=20 or jam=3.",
        rich_help_panel=_SIM,
    ),
]
SimRealtime = Annotated[
    bool, Option("--sim-realtime", help="Take as long as a real bench.", rich_help_panel=_SIM)
]
