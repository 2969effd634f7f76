//go:build unix

package main

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestDrain(t *testing.T) {
	t.Parallel()
	// play starts a server with one viewer, who is sent a second ahead.
	play := func(t *testing.T, duration, drain string) (*running, io.ReadCloser, []byte) {
		t.Parallel()
		folder := t.TempDir()
		mustRun(t, spindle(t, folder, "gen", "--duration", duration, "a.mpg"))
		server := startServe(t, folder, "a.mpg", "--drain", drain, "--lead", "1s", "--admin-listen", "off")
		response, err := http.Get(server.url) //nolint:bodyclose // closed with the test
		if err != nil || response.StatusCode != http.StatusOK {
			t.Fatal(response, err)
		}
		t.Cleanup(func() { response.Body.Close() })
		return server, response.Body, readFile(t, folder, "a.mpg")
	}
	wantLog := func(t *testing.T, log, want string) {
		t.Helper()
		if !strings.Contains(log, want) {
			t.Errorf("want %q in:\n%s", want, log)
		}
	}

	t.Run("a viewer finishes, and no other starts", func(t *testing.T) {
		server, body, want := play(t, "6s", "1h")
		beginDrain(t, server)
		if status := statusOfGet(t, server.url); status != http.StatusServiceUnavailable {
			t.Errorf("a newcomer got %d", status)
		}
		if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %d of %d bytes, %v", len(got), len(want), err)
		}
		if err := server.command.Wait(); err != nil {
			t.Error(err)
		}
		wantLog(t, server.stderr.String(), "viewers=1 limit=1h")
	})
	t.Run("time runs out", func(t *testing.T) {
		server, _, _ := play(t, "1m", "0.1s")
		wantLog(t, server.stop(t, syscall.SIGTERM), "--drain has run out")
	})
	t.Run("a second signal", func(t *testing.T) {
		server, _, _ := play(t, "1m", "1h")
		beginDrain(t, server)
		wantLog(t, server.stop(t, syscall.SIGTERM), "drain was interrupted")
	})
	t.Run("Ctrl-C", func(t *testing.T) {
		server, _, _ := play(t, "1m", "1h")
		if log := server.stop(t, os.Interrupt); strings.Contains(log, "draining") {
			t.Errorf("it drained:\n%s", log)
		}
	})
}

// beginDrain sends SIGTERM, and waits for /readyz to fail.
func beginDrain(t *testing.T, server *running) {
	t.Helper()
	if err := server.command.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	root, _, _ := strings.Cut(server.url, "/v/")
	for statusOfGet(t, root+"/readyz") != http.StatusServiceUnavailable {
		time.Sleep(10 * time.Millisecond)
	}
}

func statusOfGet(t *testing.T, url string) int {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
	return response.StatusCode
}
