"""`labctl sim`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Option

from labctl.cli import options


def sim_command(
    rig: options.RigFile,
    out: Annotated[
        Path, Option("--out", metavar="DIR", help="The folder in which to write rig.toml and plant.csv.")
    ],
    specimen: options.Specimen = None,
    seed: options.Seed = None,
    fault: options.Fault = None,
) -> None:
    """Simulate a rig's instruments, for other commands to connect to.

    It runs in real time until you press Ctrl-C. DIR/rig.toml holds the addresses of the simulated
    instruments. Give that file to check, run or monitor, without --sim. DIR/plant.csv records what the
    simulated actuators really did. For a simple rehearsal, labctl run --sim is easier.
    """
    from labctl.rig import plugins
    from labctl.rig.load import load_rig

    def announce(addresses: Mapping[str, str]) -> None:
        for name, address in addresses.items():
            print(f"{name}: {address}")
        print(f"Ready. Use {out / 'rig.toml'} as the rig file. Ctrl-C ends the simulation.", flush=True)

    serve = plugins.load(plugins.SIMULATOR, "serve")
    serve(
        load_rig(rig),
        out,
        seed=seed or 0,
        faults=fault or (),
        predicted=options.predictions(specimen),
        ready=announce,
    )
