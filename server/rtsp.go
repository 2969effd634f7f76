package server

import (
	"net"

	"github.com/spindle-vod/spindle/server/internal/rtsp"
)

// ServeRTSP plays titles at rtsp://HOST:PORT/NAME on a TCP listener, and on two
// UDP ports that it picks beside it. It returns ErrServerClosed once the server
// has been closed and every session has ended. It always closes the listener.
func (s *Server) ServeRTSP(listener net.Listener) error {
	return rtsp.Serve(s.engine, listener, rtsp.DefaultTimeouts, s.logger)
}
