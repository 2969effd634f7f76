"""Plays a URL with GStreamer's playbin, and writes grey pictures to standard output.

Usage: playbin.py URL RTP-TRANSPORT. Standard input takes "pause", "resume" and "seek SECONDS".
Without arguments it only checks that GStreamer can be loaded.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst

Gst.init(None)
if len(sys.argv) == 1:
    sys.exit(Gst.ElementFactory.find("playbin") is None)
url, transport = sys.argv[1:]


def choose_transport(_playbin, source):
    if transport:
        Gst.util_set_object_arg(source, "protocols", transport)


def report(_bus, message):
    print(message.parse_error(), file=sys.stderr, flush=True)


screen = "videoconvert ! video/x-raw,format=GRAY8 ! fdsink sync=true"
playbin = Gst.ElementFactory.make("playbin")
playbin.props.uri = url
playbin.props.video_sink = Gst.parse_bin_from_description(screen, True)
playbin.props.audio_sink = Gst.parse_launch("fakesink sync=true")
playbin.connect("source-setup", choose_transport)
bus = playbin.get_bus()
bus.enable_sync_message_emission()
bus.connect("sync-message::error", report)
playbin.set_state(Gst.State.PLAYING)

for line in sys.stdin:
    match line.split():
        case ["pause"]:
            playbin.set_state(Gst.State.PAUSED)
        case ["resume"]:
            playbin.set_state(Gst.State.PLAYING)
        case ["seek", seconds]:
            if not playbin.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH, int(seconds) * Gst.SECOND):
                sys.exit("the seek was refused")
