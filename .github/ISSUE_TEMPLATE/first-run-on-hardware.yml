name: First run on real hardware
description: Tell us how labctl worked with your instrument or controller. A success helps as much as a failure.
title: "First run: "
body:
  - type: markdown
    attributes:
      value: |
        No driver of labctl has been tested on a real instrument. Your report shows whether one works.

        **Make the first run without a specimen,** with the controller's own limits set and the emergency stop in reach.
        The steps are in `docs/wiring.md`.

        Everyone who can see this project can read the files that you attach. They hold your rig file, the instruments'
        addresses and serial numbers, and folder names. They are plain text: read them first, and remove what is private.
  - type: input
    id: hardware
    attributes:
      label: Instrument or controller
      description: The maker, the model, and any modules or firmware version.
    validations:
      required: true
  - type: input
    id: driver
    attributes:
      label: Driver and connection
      description: The driver's name in your rig file, and how the instrument is connected.
      placeholder: keithley-2700, by RS-232 through a USB adapter
    validations:
      required: true
  - type: checkboxes
    id: worked
    attributes:
      label: What worked?
      options:
        - label: The instrument answered (labctl check)
        - label: The readings agree with a meter or the instrument's own display (labctl channels)
        - label: The actuator moved the right way and the right distance (labctl jog)
        - label: A test was recorded while other software controlled it (labctl monitor)
        - label: A whole test ran (labctl run)
  - type: textarea
    id: happened
    attributes:
      label: What happened?
      description: Give the commands that you typed, what you expected, and what labctl printed. If anything moved unexpectedly, say that first.
    validations:
      required: true
  - type: textarea
    id: doctor
    attributes:
      label: The file from labctl doctor
      description: Run `labctl doctor rig.toml`. Nothing moves. Drag the file `labctl-doctor-DATE-TIME.txt` into this box.
    validations:
      required: true
  - type: textarea
    id: trace
    attributes:
      label: The --trace file
      description: >-
        Add `--trace trace.txt` to the command that failed. If all worked, run
        `labctl channels rig.toml --duration "10 s" --trace trace.txt`. Drag `trace.txt` into this box. It holds the
        messages to and from the instrument, so we can repeat your run without the hardware. If a run failed, also
        attach `labctl.log` from its folder.
  - type: checkboxes
    id: permission
    attributes:
      label: Permission
      options:
        - label: My trace may be added to labctl's tests, under the project's BSD-3-Clause licence.
