package main

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spindle-vod/spindle/server"
)

// spindleIn runs the command, which TestMain has put on the path.
func spindleIn(t *testing.T, folder string, args ...string) (stdout []byte, stderr string, err error) {
	var errors bytes.Buffer
	command := exec.CommandContext(t.Context(), "spindle", args...)
	command.Dir, command.Stderr = folder, &errors
	command.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0", "HTTP_PROXY=http://127.0.0.1:0")
	stdout, err = command.Output()
	return stdout, errors.String(), err
}

func TestLoadAgainstServers(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	var listing []byte
	for _, line := range []string{
		"gen --duration 4s --count 2 films", "gen --duration 4s --count 2 --seed 9 others", "add --store store films", "ls --store store --json",
	} {
		var err error
		listing, _, err = spindleIn(t, folder, strings.Fields(line)...)
		must(err)
	}
	must(os.WriteFile(filepath.Join(folder, "listing.json"), listing, 0o600))
	must(os.WriteFile(filepath.Join(folder, "films", "notes.txt"), []byte("no video"), 0o600))
	must(os.WriteFile(filepath.Join(folder, "trace.csv"), []byte("time,url\n0,/films/title-002.mpg\n"), 0o600))

	library, err := server.OpenLibrary([]string{filepath.Join(folder, "store")}, server.LibraryOptions{ReadOnly: true})
	must(err)
	defer library.Close()
	spindle, err := server.New(t.Context(), library, server.Options{NetBitsPerSecond: 10e6, Logger: slog.New(slog.DiscardHandler)})
	must(err)
	defer spindle.Close()
	ours, plain := httptest.NewServer(spindle.Handler()), httptest.NewServer(http.FileServer(http.Dir(folder)))
	defer ours.Close()
	defer plain.Close()

	for _, c := range []struct {
		args, wantError string
		isRight         func(loadReport) bool
	}{
		{ours.URL + " --listing listing.json --titles films --arrivals 100", "", func(r loadReport) bool {
			return r.Titles == 2 && r.Verified && r.ReceivedBytes > 0 && r.RefusedFor["network"] > 0
		}},
		{plain.URL + "/films --titles films --arrivals 50 --plot charts", "", func(r loadReport) bool { return r.Titles == 2 && r.Streams > 0 }},
		{plain.URL + "/films/title-001.mpg --titles films --arrivals 50", "", func(r loadReport) bool { return r.Titles == 1 && r.Streams > 0 }},
		{plain.URL + " --trace trace.csv", "", func(r loadReport) bool { return r.Requests == 1 && r.Started == 1 && !r.Verified }},
		{plain.URL + "/others/ --titles films --arrivals 50", "got wrong bytes", func(r loadReport) bool { return r.WrongBytes > 0 && r.Streams == 0 }},
		{plain.URL + "/films/ missing.mpg", "/films/missing.mpg: 404", nil},
	} {
		stdout, stderr, err := spindleIn(t, folder, slices.Concat([]string{"load", "--json", "--duration=1s"}, strings.Fields(c.args))...)
		if (err != nil) != (c.wantError != "") || !strings.Contains(stderr, c.wantError) {
			t.Errorf("%s: got %v: %s", c.args, err, stderr)
			continue
		}
		var got loadReport
		if c.isRight != nil && (json.Unmarshal(stdout, &got) != nil || !c.isRight(got)) {
			t.Errorf("%s: got %s", c.args, stdout)
		}
	}
	if charts, _ := filepath.Glob(filepath.Join(folder, "charts", "*.png")); len(charts) != 3 {
		t.Errorf("got the charts %q, want 3", charts)
	}
}
