"""How `--help` is laid out: the commands by task, long lists of flags by topic, and an example of each."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

#: Each task's commands, with an example of each.
TASKS = {
    "Start here": {
        "demo": "",
        "gui": "",
        "init": "my-test --example wall",
    },
    "Evaluate a test": {
        "analyze": 'test.csv --height "2.4 m" --out results.xlsx',
        "report": "day-1 --out day-1.html --figures figures",
        "replay": "day-1 --speed 100",
        "export": "day-1 day-1.csv",
        "fit": "day-1 --out model.toml --plot model.png",
        "correct": 'day-1 bar_1 gauge_factor=2.11 --reason "From the packet"',
        "photos": "day-1 my-photos --clock IMG_0001.jpg=14:32:05",
        "film": "day-1 day-1.mp4",
    },
    "Plan a test": {
        "protocol": 'curee --set "delta_m=60 mm"',
        "specimen": "specimen.toml --plot strength.png",
        "sim": "rig.toml --out simulated-rig",
    },
    "Set up the rig": {
        "drivers": "labjack-t7",
        "ports": "",
        "channels": "rig.toml",
        "calibrate": "rig.toml tip",
        "shunt": 'rig.toml "hoop_*" --resistor "59.88 kohm"',
        "jog": 'rig.toml "2 mm"',
        "zero": "rig.toml --out zeros.toml",
        "doctor": "rig.toml",
    },
    "Run a test": {
        "check": "rig.toml protocol.toml",
        "run": "rig.toml protocol.toml --sim --speed 20 --out rehearsal",
        "monitor": "rig.toml --out day-1",
        "ctl": "day-1 hold",
        "resume": "day-1",
    },
    "Watch a test": {
        "status": "day-1",
        "view": "day-1",
        "web": "day-1 --host 0.0.0.0",
    },
}
EXAMPLES = {name: f"labctl {name} {words}".strip() for task in TASKS.values() for name, words in task.items()}

#: A flag that is not listed here comes first, under "Options".
TOPICS = {
    "Reading the data": "--x --y --y-file --x-unit --y-unit --despike --start --end --origin --force-sign",
    "Yield and failure": "--yield-method --yield-displacement --yield-force --failure --ultimate-limit",
    "Axial load": "--p-delta --axial-load --pivot-above --pivot-below",
    "Damage index": "--monotonic-ultimate --park-ang-beta",
    "Checks from standards": "--check --nominal-strength --allowable-drift --overstrength --required-drift "
    "--tension --compression-limit --wall-length --wall-reduction --wall-angle",
    "Simulation": "--sim --seed --fault",
}
#: A command with fewer flags than this has them in one list.
MANY_FLAGS = 12


class CommandsByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, EXAMPLES))
        for task, names in TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), self.commands[name].short_help) for name in names])


def _argument_name(argument: TyperArgument) -> str:
    """As the manual writes it. Releases of typer differ in the brackets and type names that they add."""
    name = str(argument.metavar)
    return name if argument.required or name.startswith("[") else f"[{name}]"


class FlagsByTopic(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [item for item in self.params if isinstance(item, TyperArgument)]
        return [*map(_argument_name, arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", "Options", *TOPICS)
        }
        for parameter in self.get_params(ctx):
            if isinstance(parameter, TyperArgument):
                sections["Arguments"].append((_argument_name(parameter), parameter.help or ""))
            elif row := parameter.get_help_record(ctx):
                sections[self._topic_of(parameter.opts[0])].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        # Never wrapped, so that it can be copied.
        formatter.write(f"\nExample:\n  {EXAMPLES[str(self.name)]}\n")

    def _topic_of(self, flag: str) -> str:
        if len(self.params) >= MANY_FLAGS:
            for topic, flags in TOPICS.items():
                if flag in flags.split():
                    return topic
        return "Options"
