"""Follows a record as it grows, or replays it. The window and the web page both read through it. No Qt here.

    feeds (the plotted channels) -> history ----+-> scene (what one frame shows)
    overview (all channels, thinned; cycles) ---+

Each is read on a thread of its own, and both take a long record's blocks from one `backlog`. A live scene
stands at the end of the history, and a replayed one where `player` says.
"""
