"""What the tests of earthquakes share: OpenSees as a client, and a response by another method."""

import subprocess
import sys

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.fitting.opensees import load_opensees

#: In kN, mm and s: a mass on a spring of 10 kN/mm, with a period of 0.5 s. It prints each displacement.
MODEL = """
import math
from labctl.fitting.opensees import load_opensees
ops = load_opensees()
ops.model("basic", "-ndm", 1, "-ndf", 1)
ops.node(1, 0.0)
ops.node(2, 0.0, "-mass", 10 / (4 * math.pi) ** 2)
ops.fix(1, 1)
{element}
ops.timeSeries("Trig", 1, 0.0, 0.6, 0.6, "-factor", {peak})
ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
ops.rayleigh(0.1 * 4 * math.pi, 0.0, 0.0, 0.0)
ops.constraints("Plain")
ops.numberer("Plain")
ops.system("FullGeneral")
ops.test("NormDispIncr", 1e-12, 10)
ops.algorithm({algorithm!r})
ops.integrator(*{integrator!r})
ops.analysis("Transient")
for step in range({steps}):
    ops.analyze(1, 0.02)
    print(ops.nodeDisp(2, 1), flush=True)
ops.wipe()
"""
OWN_SPRING = """
ops.uniaxialMaterial("Steel01", 1, {strength}, 10.0, 0.02)
ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
"""
ONE_NODE = 'ops.element("genericClient", 1, "-node", 2, "-dof", 1, "-server", {port}, "127.0.0.1")'
TWO_NODES = ONE_NODE.replace('2, "-dof", 1', '1, 2, "-dof", 1, "-dof", 1')


def opensees(element, integrator=("NewmarkExplicit", 0.5), algorithm="Linear", steps=60, peak=1500.0):
    """The model, as a process that has started."""
    try:
        load_opensees()
    except InputError as error:
        pytest.skip(str(error))
    script = MODEL.format(element=element, integrator=integrator, algorithm=algorithm, steps=steps, peak=peak)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", script], text=True, **pipes)


def printed(process):
    try:
        return np.array(process.communicate(timeout=120)[0].split(), dtype=float)
    finally:
        process.kill()
