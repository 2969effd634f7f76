//go:build unix

package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/server"
)

func prepareDemo(t *testing.T, folder string, args ...string) *exec.Cmd {
	command := spindle(t, folder, append([]string{"demo"}, args...)...)
	command.Env = append(command.Env, "TMPDIR="+folder, "SPINDLE_ADMIN_LISTEN=127.0.0.1:0")
	return command
}

func demoFolders(folder string) []string {
	found, _ := filepath.Glob(filepath.Join(folder, "spindle-demo-*"))
	return found
}

func TestDemoPlaysUntilInterrupted(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	r := &running{command: prepareDemo(t, folder)}
	r.command.Stderr = &r.stderr
	dashboard := strings.Fields(awaitLine(t, r.command, r.command.StdoutPipe, "  Dashboard "))[1]
	read := func(path string) string {
		response, err := http.Get(dashboard + path)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return string(body)
	}
	if page := read(""); !strings.Contains(page, demoNotice) {
		t.Errorf("the dashboard does not say what is simulated:\n%s", page)
	}
	// The command's own time limit ends this loop.
	for !strings.Contains(read("api/v1/picture"), `"offset_bytes"`) {
		time.Sleep(50 * time.Millisecond)
	}
	if found := demoFolders(folder); len(found) != 1 {
		t.Errorf("want one temporary folder, and found %q", found)
	}
	r.stop(t, os.Interrupt)
	if left := demoFolders(folder); len(left) > 0 {
		t.Errorf("%q was left behind", left)
	}
}

func TestDemoEndsByItself(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	output := mustRun(t, prepareDemo(t, folder, "--duration", "1s"))
	if !strings.Contains(output, demoNotice) || !strings.Contains(output, "Library    http://") || len(demoFolders(folder)) > 0 {
		t.Errorf("it left %q, and printed:\n%s", demoFolders(folder), output)
	}
}

func TestTheLibraryFindsTheDemosProfile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	if err := formatWithProfile(path, demoDisk); err != nil {
		t.Fatal(err)
	}
	library, err := server.OpenLibrary([]string{path}, server.LibraryOptions{})
	if err != nil {
		t.Fatal(err)
	}
	defer library.Close()
	if got := library.Stores()[0].Profile; got == nil || *got != demoDisk {
		t.Errorf("got %v, want %v", got, demoDisk)
	}
}

func TestDemoRefusesBadFlags(t *testing.T) {
	for flag, value := range map[string]string{"--duration": "169h", "--listen": "8080", "--admin-listen": "8081"} {
		output, err := prepareDemo(t, t.TempDir(), flag, value).CombinedOutput()
		if err == nil || !strings.HasPrefix(string(output), "spindle: "+flag) || strings.Count(string(output), "\n") != 1 {
			t.Errorf("%s %s: got %v and %q", flag, value, err, output)
		}
	}
}
