package main

import (
	"container/list"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"syscall"
	"time"
)

// defaultMaxConnections is twice the limit of parked streams, which so cannot fill it.
const defaultMaxConnections = 20_000

// connectionCap bounds the open connections of the public ports. A newcomer takes
// the place of the one that has been idle longest, and is closed if all are busy.
type connectionCap struct {
	limit  int
	logger *slog.Logger

	mu     sync.Mutex
	open   int
	idle   list.List // of *cappedConn, longest idle first
	warned time.Time
}

// A cappedConn is idle until it is marked busy. It keeps the methods of a TCP
// connection, so that streams are still written straight to its socket.
type cappedConn struct {
	*net.TCPConn
	cap *connectionCap

	// Guarded by the cap's mutex.
	idle   *list.Element
	closed bool
}

type cappedListener struct {
	net.Listener
	cap *connectionCap
}

// watch counts the connections of a TCP listener.
func (c *connectionCap) watch(listener net.Listener) net.Listener { return cappedListener{listener, c} }

func (l cappedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		// The limit of descriptors may be the lower one.
		if errors.Is(err, syscall.EMFILE) && l.cap.closeIdlest() {
			continue
		}
		if err != nil {
			return nil, err
		}
		if capped := l.cap.admit(conn.(*net.TCPConn)); capped != nil {
			return capped, nil
		}
		conn.Close()
	}
}

func (c *connectionCap) admit(conn *net.TCPConn) *cappedConn {
	for {
		if capped := c.takePlace(conn); capped != nil {
			return capped
		}
		if !c.closeIdlest() {
			c.warnOfRefusal()
			return nil
		}
	}
}

func (c *connectionCap) takePlace(conn *net.TCPConn) *cappedConn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open >= c.limit {
		return nil
	}
	c.open++
	capped := &cappedConn{TCPConn: conn, cap: c}
	capped.idle = c.idle.PushBack(capped)
	return capped
}

func (c *connectionCap) closeIdlest() bool {
	c.mu.Lock()
	idlest := c.idle.Front()
	c.mu.Unlock()
	if idlest != nil {
		idlest.Value.(*cappedConn).Close()
	}
	return idlest != nil
}

func (c *connectionCap) warnOfRefusal() {
	c.mu.Lock()
	due := time.Since(c.warned) >= time.Minute
	if due {
		c.warned = time.Now()
	}
	c.mu.Unlock()
	if due {
		c.logger.Warn("refusing connections: all that --max-connections allows are busy", "connections", c.limit)
	}
}

// MarkBusy is also how Server.ServeRTSP says that a connection has a viewer.
func (c *cappedConn) MarkBusy(busy bool) {
	c.cap.mu.Lock()
	defer c.cap.mu.Unlock()
	c.leaveIdle()
	if !busy && !c.closed {
		c.idle = c.cap.idle.PushBack(c)
	}
}

func (c *cappedConn) leaveIdle() {
	if c.idle != nil {
		c.cap.idle.Remove(c.idle)
		c.idle = nil
	}
}

func (c *cappedConn) Close() error {
	c.cap.mu.Lock()
	if c.leaveIdle(); !c.closed {
		c.closed = true
		c.cap.open--
	}
	c.cap.mu.Unlock()
	return c.TCPConn.Close()
}

// markHTTPState is an http.Server's ConnState. A request is active only once its
// header is whole, so a client that dawdles over that counts as idle.
func markHTTPState(conn net.Conn, state http.ConnState) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if capped, ok := conn.(*cappedConn); ok {
		capped.MarkBusy(state == http.StateActive || state == http.StateHijacked)
	}
}
