"""The tests that a command is about, evaluated: those of a study file, or the sources that were named."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labctl.errors import InputError, suggest
from labctl.report.comparison import Group, groups
from labctl.report.evaluation import Evaluation, evaluate_test
from labctl.report.loops import with_more_results
from labctl.report.request import EvaluationRequest
from labctl.report.settings import EvaluationSettings
from labctl.report.study_file import MOST_TESTS, StudyFile, in_test, is_study, read_study
from labctl.report.style import QUANTITIES, Style


@dataclass
class Study:
    title: str
    #: Each has a name that no other has.
    tests: list[Evaluation]
    #: None where the sources were named on the command line.
    file: Path | None = None
    style: Style = field(default_factory=Style)
    normalise: list[str] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)

    def inputs(self) -> list[Path]:
        """Every file that was read."""
        paths = [self.file]
        for test in self.tests:
            paths += [test.path, test.request.settings.y_file, test.request.settings.specimen]
        return [path for path in paths if path]

    def to_json(self) -> Any:
        """An object for one source, and a list of them for a study file."""
        if self.file is None:
            return self.tests[0].to_dict()
        replicates = {group.name: group.to_dict() for group in self.groups}
        return [
            with_more_results(test.to_dict(), {"group": replicates.get(test.request.group or "")})
            for test in self.tests
        ]


def load_study(sources: Sequence[Path], settings: EvaluationSettings) -> Study:
    if not 0 < len(sources) <= MOST_TESTS:
        raise InputError(f"a report takes from 1 to {MOST_TESTS} sources, not {len(sources)}")
    if files := [source for source in sources if is_study(source)]:
        if len(sources) > 1:
            raise InputError(
                f"{files[0]}: a study must be the only source; add the other sources to it, each under "
                "[[tests]]"
            )
        return _from_file(read_study(files[0], settings))
    if settings.y_file and len(sources) > 1:
        raise InputError(
            "--y-file: works with only one source; to compare pairs of files, list them in a study"
        )
    tests: list[Evaluation] = []
    for source in sources:
        tests.append(evaluate_test(EvaluationRequest(source, settings), tests[0].loops[0] if tests else None))
    _tell_apart(tests)
    return Study(tests[0].name if len(tests) == 1 else f"Comparison of {len(tests)} tests", tests)


def _from_file(file: StudyFile) -> Study:
    tests: list[Evaluation] = []
    for number, request in enumerate(file.tests, 1):
        like = tests[0].loops[0] if tests and request.settings.units is None else None
        with in_test(file.path, number):
            tests.append(evaluate_test(request, like, must_match=False))
            if "drift" in file.normalise and tests[-1].loops[0].height is None:
                raise InputError('--height: is needed to normalise by drift; add it, such as "2.4 m"')
    _tell_apart(tests)
    known = [*QUANTITIES, *(name for test in tests for name in test.channels.scales)]
    known += [name for test in tests for name in test.request.shares]
    for key in file.style.labels:
        if key not in known and key != "remainder":
            raise InputError(
                f"{file.path}: figures.labels.{key}: is not an axis, a share or a channel; "
                f"{suggest(key, known)}"
            )
    return Study(file.title, tests, file.path, file.style, file.normalise, groups(tests, file.path))


def _tell_apart(tests: list[Evaluation]) -> None:
    """Where the sources' own names clash, use those of their files. A name that a study gives is kept."""
    names = [test.name for test in tests]
    for depth in (1, 2):
        places = [test.request.name or "/".join(test.path.resolve().parts[-depth:]) for test in tests]
        names = [place if names.count(name) > 1 else name for name, place in zip(names, places, strict=True)]
    for number, (test, name) in enumerate(zip(tests, names, strict=True), 1):
        test.name = f"{name} ({number})" if names.count(name) > 1 else name
