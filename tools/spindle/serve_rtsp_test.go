//go:build unix

package main

import (
	"bufio"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestServePrintsAnRTSPAddressThatAnswers(t *testing.T) {
	t.Parallel()
	const prefix = "The same names play over RTSP at "
	folder := t.TempDir()
	mustRun(t, spindle(t, folder, "gen", "--duration", "1s", "a.mpg"))
	server := &running{command: spindle(t, folder, "serve", "a.mpg")}
	url := strings.TrimPrefix(awaitLine(t, server.command, server.command.StdoutPipe, prefix), prefix)
	address := strings.Trim(strings.TrimPrefix(url, "rtsp:"), "/")
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprintf(conn, "DESCRIBE %sa.mpg RTSP/1.0\r\nCSeq: 1\r\n\r\n", url)
	if status, err := bufio.NewReader(conn).ReadString('\n'); status != "RTSP/1.0 200 OK\r\n" {
		t.Errorf("DESCRIBE: %q, %v", status, err)
	}

	output, err := spindle(t, t.TempDir(), "serve", "--rtsp-listen", address).CombinedOutput()
	if want := "--rtsp-listen " + address + ": address already in use"; err == nil || !strings.Contains(string(output), want) {
		t.Errorf("a second server: %v, %s; want %q", err, output, want)
	}
	server.stop(t, syscall.SIGTERM)
}

func TestATakenDefaultRTSPAddressOnlyWarns(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	flags := flag.NewFlagSet("serve", flag.ContinueOnError)
	flags.String("rtsp-listen", taken.Addr().String(), "")
	var log strings.Builder
	front, err := listenRTSP(cli.NewContext(cli.NewApp(), flags, nil), slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil || front.listener != nil || !strings.Contains(log.String(), "RTSP is off") {
		t.Errorf("got %+v, %v, and the log %q", front, err, log.String())
	}
}
