"""`ports`, `channels` and `zero`."""

import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from labctl.cli import options as flags
from labctl.cli.commission_terminal import interruptible, print_table, say, table
from labctl.cli.running import connection

if TYPE_CHECKING:
    from rich.table import Table

    from labctl.commission.health import ChannelHealth
    from labctl.commission.sampling import Sampler
    from labctl.rig.model import Rig

#: Seconds: sampled for a table that is printed once; behind the live table; between its redraws; on a page.
ONCE, WINDOW, REDRAW, PAGE = 3.0, 10.0, 0.25, 5.0
Channels = Annotated[
    list[str] | None,
    Argument(metavar="[CHANNEL]...", help='Channel names, or patterns such as "hoop_*". Optional.'),
]


def ports_command(json: flags.Json = False) -> None:
    """List the serial ports and VISA instruments of this computer.

    No port is opened, and the network is not searched.
    """
    from labctl.commission.names import toml_value
    from labctl.commission.ports import find_ports

    ports, notes = find_ports()
    if json:
        flags.print_json({"ports": [port._asdict() for port in ports], "notes": notes})
        return
    if ports:
        rows = [(port.kind, f"address = {toml_value(port.address)}", port.description) for port in ports]
        print_table(table(("kind", "in the rig file", "what it is"), rows))
    else:
        print("No serial port or VISA resource was found. Plug the adapter in, and install its driver.")
    print("\n".join(notes))


def _state(reading: "ChannelHealth") -> str:
    if reading.state in ("ok", "missing"):  # why an instrument is missing is said once, not for each channel
        return "ok" if reading.state == "ok" else "MISSING"
    return f"{reading.state.upper()}: {reading.detail}"


def _channel_table(rig: "Rig", readings: Mapping[str, "ChannelHealth"], live: bool = False) -> "Table":
    from labctl.commission.health import scaled, show_raw, show_reading

    rows = []
    for name, reading in readings.items():
        channel = rig.channels[name]
        raw = reading.latest if live else reading.raw
        value = scaled(channel, raw) if math.isfinite(reading.value) else math.nan
        cells = (
            show_raw(channel, raw),
            show_reading(channel, value),
            show_reading(channel, reading.noise, 2),
        )
        short = (cell.replace("microstrain", "µε") for cell in cells)
        state = _state(reading)
        rows.append(
            (name, f"{channel.instrument}.{channel.port}", *short, state.partition(":")[0] if live else state)
        )
    return table(("channel", "input", "raw", "value", "noise", "state"), rows, right=(2, 3, 4))


def _channel_json(rig: "Rig", readings: Mapping[str, "ChannelHealth"]) -> list[dict[str, Any]]:
    from labctl import units
    from labctl.rig.channels import RAW_UNITS

    listed = []
    for name, reading in readings.items():
        channel = rig.channels[name]
        factor = units.unit(channel.unit).factor
        listed.append(
            {"name": name, "input": f"{channel.instrument}.{channel.port}"}
            | {key: getattr(reading, key) for key in ("state", "detail", "readings", "raw")}
            | {"raw_unit": RAW_UNITS[channel.signal], "unit": channel.unit}
            | {key: getattr(reading, key) / factor for key in ("value", "noise", "drift")}
        )
    return listed


def _instrument_lines(sampler: "Sampler") -> list[str]:
    return [
        f"{name}: {'' if health['ok'] else 'MISSING: '}{health['detail']}"
        for name, health in sampler.hardware.acquisition.health().items()
    ]


def _watch(sampler: "Sampler", names: list[str], seconds: float) -> dict[str, "ChannelHealth"]:
    """The live table. Where it is taller than the terminal, its pages take turns."""
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    console, clock, feeds = Console(), sampler.hardware.clock, sampler.feeds(names)
    start = due = clock.now()
    with suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False, transient=True) as live:
        while (now := clock.now()) < start + seconds:
            sampler.step(feeds)
            if now < due:
                continue
            due = now + REDRAW
            sampler.forget(WINDOW)
            readings, lines = sampler.readings(names), _instrument_lines(sampler)
            height = max(console.height - len(lines) - 3, 1)
            pages = math.ceil(len(names) / height)
            page = int((now - start) / PAGE) % pages
            shown = {name: readings[name] for name in names[page * height : (page + 1) * height]}
            marked = sum(reading.state != "ok" for reading in readings.values())
            paging = f"Page {page + 1} of {pages}; name channels to see fewer. " if pages > 1 else ""
            lines.append(f"{marked} of {len(names)} have a problem. {paging}Press Ctrl-C to end.")
            footer = Text("\n".join(lines), no_wrap=True, overflow="ellipsis")
            live.update(Group(_channel_table(sampler.rig, shown, live=True), footer), refresh=True)
    return sampler.readings(names)


def channels_command(
    rig: flags.RigFile,
    channels: Channels = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help='End after this long, such as "10 s".')
    ] = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Show the live reading of every channel, and mark faulty ones.

    It shows both the raw signal and the calibrated value. Nothing moves.
    """
    from labctl.commission.names import choose_channels
    from labctl.commission.sampling import SWEEPS, open_sampler
    from labctl.rig.load import load_rig

    live = sys.stdout.isatty() and not json
    seconds = flags.parse_duration("--duration", duration, math.inf if live else ONCE)
    options, loaded = connection(sim, seed, fault, None, transcript), load_rig(rig)
    names = choose_channels(channels or ["*"], loaded.channels, loaded.derived)
    with (
        interruptible("nothing has moved"),
        open_sampler(loaded, options, 1.0 if live else math.inf) as sampler,
    ):
        if live:
            readings = _watch(sampler, names, seconds)
        else:
            readings = sampler.measure(names, seconds, 1 if duration else SWEEPS)
        health, lines = sampler.hardware.acquisition.health(), _instrument_lines(sampler)
    result = {
        "ok": all(reading.state == "ok" for reading in readings.values()),
        "instruments": [{"name": name, "ok": h["ok"], "detail": h["detail"]} for name, h in health.items()],
        "channels": _channel_json(loaded, readings),
    }
    if not json:
        print_table(_channel_table(loaded, readings))
        print("\n".join(lines))
    if not any(item["ok"] for item in health.values()):
        raise flags.RefusalWithResult(
            f"{rig}: no instrument answers; compare the addresses with labctl ports, "
            "or add --sim to rehearse",
            result,
        )
    if json:
        flags.print_json(result)


def zero_command(
    rig: flags.RigFile,
    out: Annotated[
        Path,
        Option("--out", metavar="FILE", help="The file for the zeros. Zeros that it holds already are kept."),
    ],
    channels: Channels = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Save the present readings as the zeros of the channels.

    Give the file to labctl run with --zeros. Nothing moves.
    """
    from labctl.commission.sampling import open_sampler
    from labctl.commission.zeroing import channels_to_zero, save_zeros, saved_zeros
    from labctl.rig.load import load_rig

    options, loaded = connection(sim, seed, fault, None, transcript), load_rig(rig)
    names = channels_to_zero(loaded, channels or [])
    saved_zeros(out, loaded, names, sim)
    with interruptible("nothing was saved"), open_sampler(loaded, options) as sampler:
        sampler.require(names)
        readings = sampler.measure(names)
    saved = save_zeros(out, loaded, readings, sim)
    left = [name for name in names if name not in saved]
    if json:
        flags.print_json(
            {"file": str(out), "saved": saved, "left_out": left, "channels": _channel_json(loaded, readings)}
        )
    else:
        print_table(_channel_table(loaded, readings))
        print(f"Saved {len(saved)} of {len(names)} zeros. Use them with: labctl run ... --zeros {out}")
    if left:
        say(
            f"No zero was saved for {', '.join(left)}. Fix these channels. "
            f"Then run labctl zero again with their names, to add them to {out}."
        )
