//go:build unix

package playertest

import (
	"bytes"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"
)

const (
	// patience only keeps a broken test from hanging.
	patience     = 90 * time.Second
	pollInterval = 100 * time.Millisecond
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(pollInterval) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func lack(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("SPINDLE_REQUIRE_PROGRAMS") != "" {
		t.Fatalf("%s is not installed", what)
	}
	t.Skipf("%s is not installed", what)
}

func needProgram(t *testing.T, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		lack(t, program)
	}
	return path
}

// shortTempDir suits a socket's path, and can be given to another user. t.TempDir does neither.
func shortTempDir(t *testing.T) string {
	t.Helper()
	folder, err := os.MkdirTemp("", "player") //nolint:usetesting // see above
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(folder)) })
	return folder
}

// newCommand prepares a program that sees none of the user's proxies, displays or settings.
func newCommand(program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + titleFolder, "LC_ALL=C.UTF-8"}
	command.SysProcAttr = &syscall.SysProcAttr{}
	return command
}

// start runs a command until the test ends, and shows its messages if the test fails.
func start(t *testing.T, command *exec.Cmd) {
	t.Helper()
	var messages bytes.Buffer
	command.Stderr = &messages
	if command.Stdout == nil {
		command.Stdout = &messages
	}
	command.WaitDelay = patience
	must(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
		if t.Failed() {
			t.Logf("%s\n%s", command, messages.Bytes()[max(0, messages.Len()-4096):])
		}
	})
}
