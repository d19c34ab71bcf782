"""The window. No other package imports Qt.

`window` takes a scene from `labctl.live` for each frame, and shows it to every part:

    plot/       the loop
    panels/     what stands around it: widgets with `dress` and `show_scene` methods
    controls/   buttons and forms, which send orders to the engine or steer a replay
    launcher/   the dialog that comes before the window
"""
