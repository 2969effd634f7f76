package rtsp

import (
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// Timeouts say how long a client may be silent.
type Timeouts struct {
	// Idle is what clients are told. They get a quarter more.
	Idle time.Duration
	// Paused is longer, since some players send nothing while they are paused.
	Paused time.Duration
}

// DefaultTimeouts are those of docs/rtsp.md.
var DefaultTimeouts = Timeouts{Idle: time.Minute, Paused: time.Hour}

func (t Timeouts) idleLimit() time.Duration { return t.Idle + t.Idle/4 }

// A link is a client's connection. It keeps its own read deadline, and lets a
// handler amend the reply that gortsplib makes and act once that has been sent.
type link struct {
	net.Conn
	timeouts Timeouts
	paused   atomic.Bool
	session  atomic.Pointer[session]

	// amend is for the reply under way. Requests are handled one at a time.
	amend      func(*base.Response)
	afterReply atomic.Pointer[func()]
}

// linkOf returns nil for RTSP that is tunnelled through HTTP or a WebSocket.
func linkOf(conn *gortsplib.ServerConn) *link {
	if l, ok := conn.NetConn().(*link); ok && conn.Transport().Tunnel == gortsplib.TunnelNone {
		return l
	}
	return nil
}

// markBusy tells a listener that caps its connections which of them have a viewer.
func (l *link) markBusy(busy bool) {
	if capped, ok := l.Conn.(interface{ MarkBusy(bool) }); ok {
		capped.MarkBusy(busy)
	}
}

// SetReadDeadline is called by gortsplib after every request and interleaved packet.
func (l *link) SetReadDeadline(time.Time) error { return l.keepAlive() }

func (l *link) keepAlive() error {
	limit := l.timeouts.idleLimit()
	if l.paused.Load() {
		limit = l.timeouts.Paused
	}
	return l.Conn.SetReadDeadline(time.Now().Add(limit))
}

// Write is called by gortsplib with one whole reply.
func (l *link) Write(reply []byte) (int, error) {
	n, err := l.Conn.Write(reply)
	if act := l.afterReply.Swap(nil); act != nil {
		(*act)()
	}
	return n, err
}

// writePackets cannot fall inside a reply, since a net.Conn takes one write at a time.
func (l *link) writePackets(interleaved []byte) error {
	if err := l.SetWriteDeadline(time.Now().Add(l.timeouts.idleLimit())); err != nil {
		return err
	}
	_, err := l.Conn.Write(interleaved)
	return err
}

// A linkListener accepts links.
type linkListener struct {
	net.Listener
	timeouts Timeouts
}

// Accept outlasts a shortage of descriptors, at which gortsplib would stop for good.
func (l linkListener) Accept() (net.Conn, error) {
	const retryWait = 50 * time.Millisecond
	for {
		conn, err := l.Listener.Accept()
		if shortage := (interface{ Temporary() bool })(nil); errors.As(err, &shortage) && shortage.Temporary() {
			time.Sleep(retryWait)
			continue
		}
		if err != nil {
			return nil, err
		}
		accepted := &link{Conn: conn, timeouts: l.timeouts}
		_ = accepted.keepAlive() // if the connection is gone, its first read says so
		return accepted, nil
	}
}
