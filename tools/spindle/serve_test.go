//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// spindle prepares the command, which is killed if it outlives the test or hangs.
func spindle(t *testing.T, folder string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	command := exec.CommandContext(ctx, "spindle", args...)
	command.Dir = folder
	command.Env = []string{"XDG_DATA_HOME=" + folder, "SPINDLE_LISTEN=127.0.0.1:0", "SPINDLE_ADMIN_LISTEN=127.0.0.1:0", "SPINDLE_RTSP_LISTEN=127.0.0.1:0", "SPINDLE_MEMORY=32MiB", "SPINDLE_DRAIN=0", "GORACE=atexit_sleep_ms=0"}
	return command
}

func mustRun(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, &stderr)
	}
	return string(stdout)
}

// running is a spindle serve that has printed its first title's URL.
type running struct {
	command *exec.Cmd
	stderr  bytes.Buffer
	url     string
}

func startServe(t *testing.T, folder string, args ...string) *running {
	t.Helper()
	r := &running{command: spindle(t, folder, append([]string{"serve"}, args...)...)}
	r.command.Stderr = &r.stderr
	r.url = awaitLine(t, r.command, r.command.StdoutPipe, "  http://")
	return r
}

// awaitLine starts a command, and returns the first line from pipe that has the prefix.
func awaitLine(t *testing.T, command *exec.Cmd, pipe func() (io.ReadCloser, error), prefix string) string {
	t.Helper()
	output, err := pipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if strings.HasPrefix(lines.Text(), prefix) {
			return strings.TrimSpace(lines.Text())
		}
	}
	t.Fatalf("no line began with %q: %v\n%v", prefix, command.Wait(), command.Stderr)
	return ""
}

// stop wants a clean exit, and returns what the server logged.
func (r *running) stop(t *testing.T, signal os.Signal) string {
	t.Helper()
	if err := r.command.Process.Signal(signal); err != nil {
		t.Fatal(err)
	}
	if err := r.command.Wait(); err != nil {
		t.Fatalf("after %v: %v\n%s", signal, err, &r.stderr)
	}
	return r.stderr.String()
}

func wantResponse(t *testing.T, url, byteRange string, status int, want []byte) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	if byteRange != "" {
		request.Header.Set("Range", "bytes="+byteRange)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status || !bytes.Equal(got, want) {
		t.Errorf("range %q: status %d, %d bytes, %v; want %d and the file's %d bytes", byteRange, response.StatusCode, len(got), err, status, len(want))
	}
}

func readFile(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestServeGivesTheFileToAPlayer(t *testing.T) {
	t.Parallel()
	const name = "café 50% #1?.mpg"
	folder := t.TempDir()
	mustRun(t, spindle(t, folder, "gen", "--duration", "2s", name))
	want := readFile(t, folder, name)
	server := startServe(t, folder, name, "--admin-listen", "off", "--rtsp-listen", "off")

	wantResponse(t, server.url, "", http.StatusOK, want)
	wantResponse(t, server.url, "131000-140000", http.StatusPartialContent, want[131000:140001])
	wantResponse(t, server.url, "-100", http.StatusPartialContent, want[len(want)-100:])

	t.Run("ffmpeg", func(t *testing.T) {
		if _, err := exec.LookPath("ffmpeg"); err != nil && os.Getenv("SPINDLE_REQUIRE_PROGRAMS") == "" {
			t.Skip("ffmpeg is not installed")
		}
		frames := func(input string) string {
			command := exec.CommandContext(t.Context(), "ffmpeg", "-nostdin", "-v", "error", "-i", input, "-f", "framemd5", "-")
			command.Env = append(os.Environ(), "no_proxy=127.0.0.1")
			return mustRun(t, command)
		}
		fromFile, fromURL := frames(filepath.Join(folder, name)), frames(server.url)
		if fromURL != fromFile || strings.Count(fromFile, "\n0,") < 45 {
			t.Errorf("frames from the URL:\n%s\nfrom the file:\n%s", fromURL, fromFile)
		}
	})

	output, err := spindle(t, folder, "rm", name).CombinedOutput()
	if err == nil || !strings.Contains(string(output), "default.store: in use") {
		t.Errorf("rm on a store that is being served: %v, %s", err, output)
	}
	server.stop(t, syscall.SIGTERM)
}

func TestServeStopsWithAViewerConnected(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	mustRun(t, spindle(t, folder, "gen", "--duration", "3m", "long.mpg"))
	server := startServe(t, folder, "long.mpg")
	response, err := http.Get(server.url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	server.stop(t, syscall.SIGTERM)
	if _, err := io.Copy(io.Discard, response.Body); err == nil {
		t.Errorf("a stream that was cut looks whole; status %d", response.StatusCode)
	}
}

func TestServeCopiesOnlyWhatIsNew(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	serveOnce := func(wantLog string) {
		t.Helper()
		server := startServe(t, folder, ".") // the default store lies inside
		wantResponse(t, server.url, "", http.StatusOK, readFile(t, folder, "a.mpg"))
		if log := server.stop(t, os.Interrupt); !strings.Contains(log, wantLog) {
			t.Errorf("want %q in:\n%s", wantLog, log)
		}
	}
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "a.mpg"))
	serveOnce("1 file (1 new, 0 changed")
	serveOnce("Nothing new to copy")
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "b.mpg"))
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "--seed", "2", "--force", "a.mpg"))
	serveOnce("2 files (1 new, 1 changed")
}

func TestServeStopsDuringTheCopy(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "--count", "200", "titles"))
	server := &running{command: spindle(t, folder, "serve", "titles")}
	awaitLine(t, server.command, server.command.StderrPipe, "Copied title-001.mpg")
	server.stop(t, syscall.SIGTERM)
	mustRun(t, spindle(t, folder, "check"))
	if got := mustRun(t, spindle(t, folder, "get", "title-001.mpg")); got != string(readFile(t, folder, "titles", "title-001.mpg")) {
		t.Error("the title that was copied before the signal has changed")
	}
}

func TestProbesAnswerBeforeTheServerStarts(t *testing.T) {
	front := &httpFront{started: make(chan struct{})}
	wantStatus := func(path string, want int) {
		t.Helper()
		response := httptest.NewRecorder()
		front.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
		if response.Code != want {
			t.Errorf("%s: status %d, want %d", path, response.Code, want)
		}
	}
	wantStatus("/healthz", http.StatusOK)
	wantStatus("/readyz", http.StatusServiceUnavailable)
	front.start(http.NotFoundHandler())
	wantStatus("/readyz", http.StatusNotFound)
}
