//go:build unix

package main

import (
	"bytes"
	"flag"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/urfave/cli/v2"
)

// serveEmpty starts a server on a new store, and returns its admin port's URL.
func serveEmpty(t *testing.T, folder string, args ...string) (*running, string) {
	t.Helper()
	const prefix = "The dashboard is at "
	r := &running{command: spindle(t, folder, append([]string{"serve"}, args...)...)}
	r.command.Stderr = &r.stderr
	line := awaitLine(t, r.command, r.command.StdoutPipe, prefix)
	return r, strings.TrimPrefix(line, prefix)
}

func TestServerFlagBehavesAsAStoreDoes(t *testing.T) {
	t.Parallel()
	const odd = "50% #1? a+b/Фильм 映画"
	folder := t.TempDir()
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "--count", "2", "films/"+odd))
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "--count", "1", "moved/"+odd))
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "--count", "1", "--seed", "9", "other/"+odd))
	mustRun(t, spindle(t, folder, "format", "local.store"))
	putFile(t, folder, "films/notes.txt", []byte("Not a video."))
	putFile(t, folder, "token", []byte("\uFEFFsecret\r\n"))
	server, url := serveEmpty(t, folder, "--admin-token-file", "token")

	type outcome struct {
		stdout, stderr string
		status         int
	}
	run := func(args []string, flags ...string) outcome {
		var stdout, stderr bytes.Buffer
		command := spindle(t, folder, slices.Concat(args, flags)...)
		command.Stdout, command.Stderr = &stdout, &stderr
		_ = command.Run() // the status tells
		log := stderr.String()
		if strings.Contains(log, "has room for") {
			log = "the room in a store"
		}
		return outcome{stdout.String(), log, command.ProcessState.ExitCode()}
	}
	for _, step := range []struct {
		status int
		want   string
		args   []string
	}{
		{0, "[]", []string{"ls", "--json"}},
		{0, "Skipped notes.txt", []string{"add", "films"}},
		{0, "Left 2 titles", []string{"add", "films", "--json"}},
		{0, "Left 1 title", []string{"add", "moved"}},
		{1, "--replace replaces", []string{"add", "other"}},
		{0, `"modified"`, []string{"add", "other", "--replace", "--json"}},
		{1, "Added title-002.mpg", []string{"add", "films/notes.txt", "films/" + odd + "/title-002.mpg"}},
		{0, "Added notes.txt", []string{"add", "films/notes.txt", "--bitrate", "8bps"}},
		{1, "--copies 2", []string{"add", "films", "--copies", "2"}},
		{0, odd + "/title-001.mpg", []string{"ls"}},
		{1, "no such title", []string{"rm", "missing", "x/../notes.txt", odd + "/title-002.mpg"}},
		{0, "notes.txt", []string{"ls", "--json"}},
	} {
		local := run(step.args, "--store", "local.store")
		remote := run(step.args, "--server", url, "--admin-token", "secret")
		if remote != local || remote.status != step.status || !strings.Contains(remote.stdout+remote.stderr, step.want) {
			t.Errorf("%q: want status %d and %q\nlocal:  %+v\nremote: %+v", step.args, step.status, step.want, local, remote)
		}
	}

	for want, args := range map[string][]string{
		"token is missing or wrong": {"add", "films", "--server", url},
		"not both":                  {"ls", "--server", url, "--store", "local.store"},
		"the URL is empty":          {"rm", "notes.txt", "--server", ""},
		"not the URL":               {"ls", "--server", "rtsp://localhost"},
		"port with --server":        {"rm", "notes.txt"},
		"address already in use":    {"serve", "--admin-listen", strings.Trim(strings.TrimPrefix(url, "http:"), "/")},
		"needs --admin-token":       {"serve", "--admin-listen", ":0"},
		"a token is 1 to":           {"serve", "--admin-token-file", os.DevNull},
	} {
		if got := run(args); got.status != 1 || strings.Count(got.stderr, "\n") != 1 || !strings.Contains(got.stderr, want) {
			t.Errorf("%q: %+v; want one line with %q", args, got, want)
		}
	}
	wantResponse(t, url+"metrics", "", http.StatusUnauthorized, []byte(`{"code":"unauthorized","error":"the admin token is missing or wrong"}`+"\n"))
	server.stop(t, syscall.SIGTERM)
	if got := mustRun(t, spindle(t, folder, "get", odd+"/title-001.mpg")); got != string(readFile(t, folder, "other", odd, "title-001.mpg")) {
		t.Error("the uploaded title has other bytes than its file")
	}
}

func TestAdminPortUsesTLS(t *testing.T) {
	if runtime.GOOS == "darwin" {
		t.Skip("macOS ignores SSL_CERT_FILE")
	}
	t.Parallel()
	folder := t.TempDir()
	cert, key := selfSigned(t, 1)
	putFile(t, folder, "cert", cert)
	putFile(t, folder, "key", key)
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "a.mpg"))
	server, url := serveEmpty(t, folder, "--tls-cert", "cert", "--tls-key", "key")
	add := spindle(t, folder, "add", "a.mpg")
	add.Env = append(add.Env, "SSL_CERT_FILE=cert", "SPINDLE_SERVER="+url)
	if got := mustRun(t, add); !strings.HasPrefix(url, "https://") || !strings.HasPrefix(got, "Added a.mpg") {
		t.Errorf("%s: %s", url, got)
	}
	server.stop(t, syscall.SIGTERM)
}

func TestATakenDefaultAdminAddressOnlyWarns(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	flags := flag.NewFlagSet("serve", flag.ContinueOnError)
	flags.String("admin-listen", taken.Addr().String(), "")
	var log strings.Builder
	admin, err := listenAdmin(cli.NewContext(cli.NewApp(), flags, nil), nil, slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil || admin.front != nil || !strings.Contains(log.String(), "the admin port is off") {
		t.Errorf("got %+v, %v, and the log %q", admin, err, log.String())
	}
}
