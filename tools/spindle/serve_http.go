package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"
)

const (
	maxHeaderBytes    = 32 << 10
	readHeaderTimeout = 10 * time.Second
	idleTimeout       = 2 * time.Minute
	// writeTimeout is for pages, playlists and errors. A stream lifts it, since its viewer may pause.
	writeTimeout                  = 2 * time.Minute
	maxRequestsPerHTTP2Connection = 100

	// startWait is how long an early request waits for the server before it is refused.
	startWait = 5 * time.Second
	// shutdownWait bounds the wait for clients that have stopped reading.
	shutdownWait = 2 * time.Second
)

// httpFront is the public port. It answers from the moment that it is bound, so that probes
// can tell a server that is still copying from one that is dead.
type httpFront struct {
	server  *http.Server
	scheme  string
	address *net.TCPAddr
	failed  chan error

	started chan struct{}
	handler http.Handler // set before started is closed
}

// listenTCP fails with the bare cause, for the caller to put after its flag.
func listenTCP(address, usualPort string) (net.Listener, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, fmt.Errorf("not an address; write it like 127.0.0.1:%s, or :%[1]s for every interface", usualPort)
	}
	listener, err := net.Listen("tcp", address)
	if callErr := (*os.SyscallError)(nil); errors.As(err, &callErr) {
		return nil, callErr.Err
	}
	return listener, err
}

func listenHTTP(address string, rules portRules, logger *slog.Logger) (*httpFront, error) {
	listener, err := listenTCP(address, "8080")
	if err != nil {
		return nil, err
	}
	f := &httpFront{scheme: "http", address: listener.Addr().(*net.TCPAddr), failed: make(chan error, 1), started: make(chan struct{})}
	f.server = &http.Server{
		Handler:           f,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readHeaderTimeout, // for a body, which no route takes
		WriteTimeout:      writeTimeout,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: maxRequestsPerHTTP2Connection},
		TLSConfig:         rules.tls.Clone(),
		ConnState:         markHTTPState,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	listener = rules.connections.watch(listener)
	if rules.tls == nil {
		go func() { f.failed <- f.server.Serve(listener) }()
	} else {
		f.scheme = "https"
		go func() { f.failed <- f.server.ServeTLS(listener, "", "") }()
	}
	return f, nil
}

func (f *httpFront) start(handler http.Handler) {
	f.handler = handler
	close(f.started)
}

func (f *httpFront) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	select {
	case <-f.started:
		f.handler.ServeHTTP(w, r)
	default:
		f.serveEarly(w, r)
	}
}

func (f *httpFront) serveEarly(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/healthz" {
		_, _ = w.Write([]byte("ok\n"))
		return
	}
	if r.URL.Path != "/readyz" {
		select {
		case <-f.started:
			f.handler.ServeHTTP(w, r)
			return
		case <-r.Context().Done():
		case <-time.After(startWait):
		}
	}
	w.Header().Set("Retry-After", strconv.Itoa(int(startWait.Seconds())))
	http.Error(w, "the server is starting", http.StatusServiceUnavailable)
}

// shutdown may be called more than once.
func (f *httpFront) shutdown() {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownWait)
	defer cancel()
	if f.server.Shutdown(ctx) != nil {
		_ = f.server.Close() // the listener is already closed, and only it can fail
	}
}

// url is an address for path that a player on this machine can open.
func (f *httpFront) url(path string) string {
	return (&url.URL{Scheme: f.scheme, Host: localHost(f.address), Path: path}).String()
}

// localHost is how a player on this machine reaches a listener.
func localHost(address *net.TCPAddr) string {
	if address.IP.IsUnspecified() {
		return net.JoinHostPort("localhost", strconv.Itoa(address.Port))
	}
	return address.String()
}
