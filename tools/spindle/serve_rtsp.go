package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

// rtspFront is the RTSP port. A client that comes before the server has started
// waits in the listener's queue.
type rtspFront struct {
	listener net.Listener // nil if RTSP is off
	failed   chan error
	stopped  chan struct{} // nil until it is started
}

// listenRTSP does without RTSP if only the default address is taken, since that
// must not stop someone who came for HTTP.
func listenRTSP(c *cli.Context, logger *slog.Logger) (*rtspFront, error) {
	f, address := &rtspFront{failed: make(chan error, 1)}, c.String("rtsp-listen")
	if address == "off" {
		return f, nil
	}
	var err error
	if f.listener, err = listenTCP(address, "8554"); err != nil {
		if c.IsSet("rtsp-listen") {
			return nil, fmt.Errorf("--rtsp-listen %s: %w", address, err)
		}
		logger.Warn("RTSP is off; choose another address with --rtsp-listen", "address", address, "error", err)
	}
	return f, nil
}

func (f *rtspFront) start(spindle *server.Server, rules portRules) {
	if f.listener == nil {
		return
	}
	f.stopped = make(chan struct{})
	go func() {
		defer close(f.stopped)
		if err := spindle.ServeRTSP(rules.connections.watch(f.listener)); !errors.Is(err, server.ErrServerClosed) {
			f.failed <- fmt.Errorf("RTSP: %w", err)
		}
	}()
}

func (f *rtspFront) printURL() {
	if f.listener != nil {
		fmt.Printf("The same names play over RTSP at rtsp://%s/\n", localHost(f.listener.Addr().(*net.TCPAddr)))
	}
}

// shutdown follows the server's Close, which is what ends the sessions.
func (f *rtspFront) shutdown() {
	if f.stopped != nil {
		<-f.stopped
	} else if f.listener != nil {
		f.listener.Close()
	}
}
