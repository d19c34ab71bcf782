"""A rig file's `[actuators]` and `[axes]`."""

from collections.abc import Mapping

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.rig import plugins
from labctl.rig.channels import read_range
from labctl.rig.model import ActuatorSpec, Axis, Channel
from labctl.rig.tables import ActuatorTable, AxisTable
from labctl.schema import validate_rest
from labctl.units import FORCE, LENGTH, Dimension


def named_channel(name: str, dimensions: Mapping[str, Dimension], wanted: Dimension | None = None) -> None:
    """Refuse a name that is no channel's, or a channel of the wrong kind."""
    if name not in dimensions:
        raise InputError(f"there is no channel {quoted(name)}; {suggest(name, dimensions)}")
    if wanted is not None and dimensions[name] != wanted:
        raise InputError(
            f"the channel {quoted(name)} is {units.describe(dimensions[name])}; "
            f"name one that is {units.describe(wanted)}"
        )


def build_actuator(
    name: str, table: ActuatorTable, channels: Mapping[str, Channel], file: str
) -> ActuatorSpec:
    key = f"actuators.{name}"
    with blaming(file, f"{key}.driver"):
        driver = plugins.load(plugins.ACTUATORS, table.driver)
    settings = validate_rest(driver.Settings, table, file, key)
    by_force = table.control == "force"
    dimension = FORCE if by_force else LENGTH
    rate = units.product(dimension, units.TIME, -1)
    required = {
        table.control: "name the channel of its feedback",
        "force_range" if by_force else "stroke": "give its lower and upper end, each "
        + units.example(dimension),
        **({} if driver.manual else {"max_rate": "write " + units.example(rate)}),
    }
    for field, remedy in required.items():
        if getattr(table, field) is None:
            raise InputError(f"{file}: {key}.{field}: is missing; {remedy}")
    if table.force_range and not by_force:
        raise InputError(
            f'{file}: {key}.force_range: is only for control = "force"; '
            "to limit the force of this actuator, use [[limits]]"
        )
    if table.stroke and not table.displacement:
        raise InputError(
            f"{file}: {key}.stroke: cannot be checked without a displacement channel; "
            "name that channel with the key displacement"
        )
    measured = {channel.name: channel.dimension for channel in channels.values()}
    for field, channel, wanted in (
        ("displacement", table.displacement, LENGTH),
        ("force", table.force, FORCE),
    ):
        with blaming(file, f"{key}.{field}"):
            if channel is not None:
                named_channel(channel, measured, wanted)
    if by_force and channels[str(table.force)].zero is not False:
        raise InputError(
            f"{file}: channels.{table.force}.zero: a controlled force must read the same as in the "
            "controller; remove this key, and use offset if you need to"
        )
    with blaming(file, f"{key}.stroke"):
        stroke = read_range(table.stroke, LENGTH) if table.stroke else None
    with blaming(file, f"{key}.force_range"):
        bounds = read_range(table.force_range, FORCE) if table.force_range else stroke
    assert bounds is not None
    span = bounds[1] - bounds[0]

    def positive(field: str, wanted: Dimension, default: float) -> float:
        text = getattr(table, field)
        with blaming(file, f"{key}.{field}"):
            value = default if text is None else units.parse(text, wanted)
            if value <= 0:
                raise InputError(f"{quoted(text)} should be greater than 0")
            return value

    return ActuatorSpec(
        name=name,
        driver=table.driver,
        driver_class=driver,
        settings=settings,
        control=table.control,
        displacement=table.displacement,
        force=table.force,
        stroke=stroke,
        bounds=bounds,
        max_rate=positive("max_rate", rate, span / 10),
        tolerance=positive(
            "tolerance", dimension, span / (200 if by_force else 1000 if driver.manual else 4000)
        ),
        following_error=positive("following_error", dimension, span / (10 if by_force else 100)),
        capacity=table.capacity,
        following_error_stated=table.following_error is not None,
    )


def build_axes(
    tables: Mapping[str, AxisTable],
    actuators: Mapping[str, ActuatorSpec],
    dimensions: Mapping[str, Dimension],
    file: str,
) -> dict[str, Axis]:
    """Without `[axes]`, each displacement-controlled actuator is an axis: x, then y, then z."""
    moving = {name: spec for name, spec in actuators.items() if spec.control == "displacement"}
    if not tables:
        if len(moving) > 3:
            raise InputError(
                f"{file}: axes: is missing; "
                "with more than three actuators, add [axes] to say which of them move together"
            )
        pairs = zip("xyz", moving.values(), strict=False)
        return {axis: Axis(axis, {spec.name: 1.0}, spec.feedback, spec.force) for axis, spec in pairs}
    axes: dict[str, Axis] = {}
    for name, table in tables.items():
        with blaming(file, f"axes.{name}.actuators"):
            for actuator, weight in table.actuators.items():
                if actuator not in moving:
                    raise InputError(
                        f"{quoted(actuator)} is not under displacement control; {suggest(actuator, moving)}"
                    )
                if weight == 0 or any(actuator in axis.weights for axis in axes.values()):
                    raise InputError(f'"{actuator}" must be in one axis only, with a weight other than 0')
            lead, weight = next(iter(table.actuators.items()))
            if weight != 1:
                raise InputError(f'"{lead}" comes first, so it defines the axis; give it the weight 1')
        for field, wanted in (("displacement", None), ("force", FORCE)):
            with blaming(file, f"axes.{name}.{field}"):
                if (channel := getattr(table, field)) is not None:
                    named_channel(channel, dimensions, wanted)
        displacement, force = table.displacement or moving[lead].feedback, table.force or moving[lead].force
        axes[name] = Axis(name, dict(table.actuators), displacement, force)
    return axes
