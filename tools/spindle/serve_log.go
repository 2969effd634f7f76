package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "log-format", Value: "text", Usage: "write the log in this `FORMAT`: text or json"},
		&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log from this `LEVEL` up: debug, info, warn or error"},
		&cli.StringFlag{Name: "access-log", Usage: "append a line of JSON for each viewing to `FILE`, or - for stdout"},
	}
}

// serveLogger returns the logger that --log-format and --log-level ask for.
func serveLogger(c *cli.Context) (*slog.Logger, error) {
	levels := map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}
	level, ok := levels[strings.ToLower(c.String("log-level"))]
	if !ok {
		return nil, fmt.Errorf("--log-level %q: must be debug, info, warn or error", c.String("log-level"))
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(c.String("log-format")) {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	}
	return nil, fmt.Errorf("--log-format %q: must be text or json", c.String("log-format"))
}

// openAccessLog puts --access-log into options. closeLog follows the server's Close.
func openAccessLog(c *cli.Context, options *server.Options) (closeLog func(), err error) {
	switch path := c.String("access-log"); path {
	case "":
		return func() {}, nil
	case "-":
		// Stdout is then the log's alone, so that it replays as it is. A reader that
		// goes away must not take the server with it.
		signal.Ignore(syscall.SIGPIPE)
		stdout := os.Stdout
		options.AccessLog, os.Stdout = stdout, os.Stderr
		return func() { os.Stdout = stdout }, nil
	default:
		log := &logFile{path: path}
		if err := log.reopen(); err != nil {
			return nil, fmt.Errorf("--access-log %s: %w", path, err)
		}
		options.AccessLog = log
		return log.followHangups(options.Logger), nil
	}
}

// A logFile is appended to under a path, which a rotation may give to a new file.
type logFile struct {
	path string
	file atomic.Pointer[os.File]
}

// reopen keeps the old file if it fails.
func (l *logFile) reopen() error {
	// Who watched what is not for every user of the machine.
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
	if err != nil {
		return withoutPath(err)
	}
	if old := l.file.Swap(file); old != nil {
		old.Close()
	}
	return nil
}

// followHangups reopens the file at each SIGHUP, until closeLog.
func (l *logFile) followHangups(logger *slog.Logger) (closeLog func()) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer func() { l.file.Load().Close() }()
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
			}
			if err := l.reopen(); err != nil {
				logger.Error("the access log cannot be reopened, and goes on in the old file", "file", l.path, "error", err)
			}
		}
	}()
	return cancel
}

// Write leaves no part of a line behind on a full disk, since that would spoil a replay.
func (l *logFile) Write(lines []byte) (int, error) {
	for {
		file := l.file.Load()
		n, err := file.Write(lines)
		if err == nil {
			return n, nil
		}
		if info, statErr := file.Stat(); n > 0 && statErr == nil {
			_ = file.Truncate(info.Size() - int64(n)) // a pipe cannot take anything back
		}
		if file == l.file.Load() {
			return 0, err
		}
		// It was closed by a rotation.
	}
}
