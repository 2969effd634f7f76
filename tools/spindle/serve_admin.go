package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

const (
	defaultAdminAddress = "127.0.0.1:8081"
	maxTokenBytes       = 1024
)

func adminListenFlag() cli.Flag {
	return &cli.StringFlag{Name: "admin-listen", Value: defaultAdminAddress, Usage: "serve the dashboard, the API and metrics on `HOST:PORT`, or off"}
}

func adminTokenFlag() cli.Flag {
	return &cli.StringFlag{Name: "admin-token", Usage: "the admin port's secret `TOKEN`"}
}

func adminTokenFileFlag() cli.Flag {
	return &cli.StringFlag{Name: "admin-token-file", TakesFile: true, Usage: "read the admin port's token from `FILE`"}
}

// adminToken returns "" if there is none.
func adminToken(c *cli.Context) (string, error) {
	token, path, from := c.String("admin-token"), c.String("admin-token-file"), "--admin-token"
	// As everywhere, a flag wins over a variable.
	tokenIsFlag, pathIsFlag := token != os.Getenv("SPINDLE_ADMIN_TOKEN"), path != os.Getenv("SPINDLE_ADMIN_TOKEN_FILE")
	switch {
	case token == "" && path == "":
		return "", nil
	case token != "" && path != "" && tokenIsFlag == pathIsFlag:
		return "", errors.New("give --admin-token or --admin-token-file, not both")
	case path != "" && (token == "" || pathIsFlag):
		var err error
		if token, err = readToken(path); err != nil {
			return "", fmt.Errorf("--admin-token-file %w", fileError(path, err))
		}
		from = "--admin-token-file " + path
	}
	// Clients disagree on how anything else goes into a header.
	if token == "" || len(token) > maxTokenBytes || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s: a token is 1 to %d printable ASCII characters, without spaces", from, maxTokenBytes)
	}
	return token, nil
}

// readToken drops the byte order mark and the line end that an editor may add.
func readToken(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, 2*maxTokenBytes))
	return strings.TrimSpace(strings.TrimPrefix(string(text), "\uFEFF")), err
}

// adminFront is the admin port.
type adminFront struct {
	front  *httpFront // nil if the port is off
	token  string
	failed <-chan error
}

// listenAdmin does without the port if only the default address is taken, since that must
// not stop someone who came for video.
func listenAdmin(c *cli.Context, secure *tls.Config, logger *slog.Logger) (*adminFront, error) {
	address := c.String("admin-listen")
	if address == "off" {
		return &adminFront{}, nil
	}
	token, err := adminToken(c)
	if err != nil {
		return nil, err
	}
	listener, err := bindAdmin(address, token)
	if err != nil {
		if c.IsSet("admin-listen") {
			return nil, fmt.Errorf("--admin-listen %s: %w", address, err)
		}
		logger.Warn("the admin port is off; choose another address with --admin-listen", "address", address, "error", err)
		return &adminFront{}, nil
	}
	front := serveAdmin(listener, secure, logger)
	return &adminFront{front: front, token: token, failed: front.failed}, nil
}

// serveAdmin sets no limit on a whole request, since an upload or a profile is long. The
// handler ends an upload that stalls.
func serveAdmin(listener net.Listener, secure *tls.Config, logger *slog.Logger) *httpFront {
	f := &httpFront{scheme: "http", address: listener.Addr().(*net.TCPAddr), failed: make(chan error, 1), started: make(chan struct{})}
	f.server = &http.Server{
		Handler:           f,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: readHeaderTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	// This offers no HTTP/2, where an upload that waits for slack holds up its neighbours.
	if secure != nil {
		f.scheme, listener = "https", tls.NewListener(listener, secure)
	}
	go func() { f.failed <- fmt.Errorf("admin port: %w", f.server.Serve(listener)) }()
	return f
}

// bindAdmin judges an address before it binds it, and binds the very one that it judged.
func bindAdmin(address, token string) (net.Listener, error) {
	if _, _, err := net.SplitHostPort(address); err == nil && token == "" {
		resolved, err := net.ResolveTCPAddr("tcp", address)
		if err != nil {
			return nil, err
		}
		if !resolved.IP.IsLoopback() {
			return nil, errors.New("beyond loopback the admin port needs --admin-token or --admin-token-file")
		}
		address = resolved.String()
	}
	return listenTCP(address, "8081")
}

func (a *adminFront) start(spindle *server.Server) {
	if a.front != nil {
		a.front.start(spindle.AdminHandler(server.AdminOptions{Token: a.token}))
	}
}

// printURL also tells someone with an empty library how to fill it.
func (a *adminFront) printURL(library *server.Library) {
	if a.front == nil {
		return
	}
	fmt.Printf("The dashboard is at %s\n", a.front.url("/"))
	if len(library.Titles()) == 0 {
		fmt.Printf("Add titles with: spindle add --server %s PATH\n", a.front.url(""))
	}
}

// shutdown follows the server's Close, which is what ends the uploads. It may be called
// more than once.
func (a *adminFront) shutdown() {
	if a.front != nil {
		a.front.shutdown()
	}
}
