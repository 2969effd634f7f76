package server

import (
	"net"

	"github.com/spindle-vod/spindle/server/internal/rtsp"
)

// ServeRTSP plays titles at rtsp://HOST:PORT/NAME on a TCP listener, and on two
// UDP ports that it picks beside it. It returns ErrServerClosed once the server
// has been closed and every session has ended. It always closes the listener.
//
// A connection that has a method MarkBusy(bool) is told while it has a viewer, so
// that a listener which caps its connections can close idle ones first.
func (s *Server) ServeRTSP(listener net.Listener) error {
	return rtsp.Serve(s.engine, s.guard, listener, rtsp.DefaultTimeouts, s.logger)
}
