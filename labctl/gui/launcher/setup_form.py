"""The launcher's form for a new run: its files and parameters, with the protocol's picture."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings, QTimer
from PySide6.QtWidgets import QCheckBox, QFormLayout, QHBoxLayout, QLineEdit, QVBoxLayout, QWidget

from labctl import units
from labctl.errors import InputError
from labctl.gui.fields import FolderField, PathField, free_name
from labctl.gui.launcher.channel_check import ChannelCheck
from labctl.gui.opening import read_specimen
from labctl.gui.panels.graphs import Timeline
from labctl.gui.widgets import Label, Picker, button
from labctl.sequence.preview import own_unit, preview
from labctl.sequence.protocol import Protocol, library, read_protocol

SPEEDS = (("real time", "1"), ("5 times", "5"), ("20 times", "20"), ("at full speed", "max"))


class SetupForm(QWidget):
    """Without `with_protocol`, it is for a run that labctl only watches."""

    def __init__(self, with_protocol: bool, settings: QSettings | None) -> None:
        super().__init__()
        self._with_protocol, self._settings = with_protocol, settings
        self.rig = PathField("rig.toml", "The rig file")
        self.protocol = PathField("protocol.toml, or a name from the library", "The protocol file")
        self.specimen = PathField("optional: specimen.toml, for predictions", "The specimen file")
        self.out = FolderField("a new folder, on a local disk", "Where to put the record", "folder")
        self.zeros = PathField("optional: zeros that were saved earlier", "The file of zeros")
        self.check = button(
            "Check the channels", "tool", "Read every channel for a few seconds. Nothing moves."
        )
        self.save_zeros = button(
            "Save zeros now", "tool", "Take the present readings as zero, for later runs"
        )
        self.rig.row.addWidget(self.check)
        self.zeros.row.addWidget(self.save_zeros)
        self.channels = ChannelCheck()
        self.library, self.speed = Picker(9, "library"), Picker(11, "speed")
        self.library.offer([("library…", ""), *((name, name) for name in library())])
        self.library.activated.connect(lambda: self.protocol.field.setText(self.library.currentData()))
        self.protocol.row.insertWidget(1, self.library)
        self.simulate = QCheckBox("Rehearse in simulation: no instrument is opened")
        self.speed.offer(SPEEDS)
        self.speed.setEnabled(False)
        self.simulate.toggled.connect(self.speed.setEnabled)
        self.parameters: dict[str, QLineEdit] = {}
        self.about, self.picture = Label("hint"), Timeline()
        self._parameters, self._named = QFormLayout(), ""
        self._wait = QTimer(self, singleShot=True, interval=250)
        self._wait.timeout.connect(self.look)
        for field in (self.protocol, self.specimen):
            field.changed.connect(self._wait.start)
        self.rig.changed.connect(self._suggest)
        self.rig.changed.connect(self.channels.hide)
        self._lay_out()
        for name in ("rig", "protocol", "specimen") if settings else ():
            assert settings
            getattr(self, name).field.setText(str(settings.value(f"last/{name}") or ""))

    def _lay_out(self) -> None:
        form, rehearsal = QFormLayout(), QHBoxLayout()
        rehearsal.addWidget(self.simulate, 1)
        rehearsal.addWidget(self.speed)
        rows = {
            "Rig": self.rig,
            "Protocol": self.protocol,
            "Specimen": self.specimen,
            "Zeros": self.zeros,
            "Record in": self.out,
        }
        for name, field in rows.items():
            if self._with_protocol or field is not self.protocol:
                form.addRow(name, field)
        form.addRow("", rehearsal)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(form)
        column.addWidget(self.channels, 100)
        if self._with_protocol:
            column.addLayout(self._parameters)
            column.addWidget(self.about)
            column.addWidget(self.picture, 10)
            self.picture.hide()
        column.addStretch(1)

    def _suggest(self) -> None:
        """Once a rig is chosen, a new folder beside it."""
        if self.rig.text and not self.out.field.isModified() and (rig := self.rig.path("")).is_file():
            self.out.field.setText(str(free_name(rig.parent)))

    def _settings_typed(self) -> dict[str, str]:
        return {name: text for name, field in self.parameters.items() if (text := field.text().strip())}

    def _protocol(self) -> str:
        named = self.protocol.text.lower() in library()
        return self.protocol.text if named else str(self.protocol.path("a protocol"))

    def _offer_parameters(self, protocol: Protocol) -> None:
        while self._parameters.rowCount():
            self._parameters.removeRow(0)
        self.parameters = {}
        for name in dict.fromkeys([*protocol.declared, "rate"]):
            parameter = protocol.parameters.all.get(name)
            found = protocol.rule and protocol.rule.parameter == name
            usual = "as in the protocol" if parameter is None else "found in the test" if found else "needed"
            usual = parameter.expression.text if parameter and parameter.expression else usual
            about = f"   ({parameter.about})" if parameter and parameter.about else ""
            self.parameters[name] = field = QLineEdit(placeholderText=usual + about)
            field.textChanged.connect(self._wait.start)
            label = Label(wrap=False)
            label.setText(name)
            self._parameters.addRow(label, field)

    def look(self) -> None:
        """Read the protocol, offer its parameters and draw it; or say what is wrong with it."""
        self._wait.stop()
        if not self._with_protocol:
            return
        try:
            source = self._protocol()
            predicted = read_specimen(self.specimen.path("")) if self.specimen.text else None
            if (named := repr((source, predicted))) != self._named:
                typed = self._settings_typed() if self._named.startswith(f"({source!r},") else {}
                self._offer_parameters(read_protocol(source, {}, predicted))
                self._named = named
                for name in typed.keys() & self.parameters.keys():
                    self.parameters[name].setText(typed[name])
            protocol = read_protocol(source, self._settings_typed(), predicted)
            plan = preview(protocol)
        except InputError as error:
            self.about.say(str(error) if self.protocol.text else "")
            self.picture.hide()
            return
        unit = f"× {plan.relative}" if plan.relative else own_unit(protocol, plan.dimension)
        self.about.say(f"{protocol.name}: {plan.cycles} cycles. {protocol.verified or ''}")
        self.channels.hide()
        self.picture.dress(1.0)
        self.picture.show()
        self.picture.getAxis("bottom").setStyle(showValues=plan.timed and not plan.relative)
        self.picture.show_plan(plan.picture(), unit, 1.0 if plan.relative else 1 / units.unit(unit).factor)
        self.picture.show_place(plan.times[-1])
        for mark in (self.picture.now, self.picture.points):
            mark.hide()

    def check_words(self) -> list[str]:
        """The command that checks the channels."""
        return ["channels", *self._rig_words()]

    def zero_words(self) -> list[str]:
        """The command that saves the zeros: in the named file if it is new, or else beside the rig."""
        words = self._rig_words()
        if self.zeros.text and not self.zeros.path("").exists():
            file = self.zeros.path("")
        else:
            file = free_name(self.rig.path("").parent, "zeros", ".toml")
        return ["zero", *words, f"--out={file}"]

    def _rig_words(self) -> list[str]:
        return [str(self.rig.path("a rig file")), "--json", *(["--sim"] if self.simulate.isChecked() else [])]

    def show_channels(self, answer: dict[str, Any]) -> str:
        """Take in what either of those commands printed, and say what it means."""
        self._wait.stop()
        self.picture.hide()
        lines = [self.channels.show_channels(answer["channels"])]
        lines += [
            f"{item['name']}: {item['detail']}" for item in answer.get("instruments", ()) if not item["ok"]
        ]
        if answer.get("saved"):
            self.zeros.chosen(Path(answer["file"]))
            lines.append(f"Saved {len(answer['saved'])} zeros. The run will use them.")
        if answer.get("left_out"):
            lines.append(f"There is no zero for {', '.join(answer['left_out'])}.")
        return "\n".join(lines)

    def arguments(self) -> tuple[list[str], Path]:
        """The command that starts this run, and its folder."""
        self.look()
        words = ["run" if self._with_protocol else "monitor", str(self.rig.path("a rig file"))]
        if self._with_protocol:
            words += [self._protocol(), *(f"--set={n}={text}" for n, text in self._settings_typed().items())]
        if self.specimen.text:
            words.append(f"--specimen={self.specimen.path('')}")
        if self.zeros.text:
            words.append(f"--zeros={self.zeros.path('')}")
        if self.simulate.isChecked():
            words += ["--sim", f"--speed={self.speed.currentData()}"]
        folder = self.out.path("a folder for the record")
        for name in ("rig", "specimen", *["protocol"] * self._with_protocol) if self._settings else ():
            assert self._settings
            self._settings.setValue(f"last/{name}", getattr(self, name).text)
        return [*words, f"--out={folder}"], folder
