package server

import (
	"context"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/spindle-vod/spindle/server/internal/web"
)

func openBrowserTab(t *testing.T) context.Context {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("SPINDLE_REQUIRE_PROGRAMS") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("chromium is not installed")
	}
	// t.Context would end before the cleanup, in which the browser closes its own processes.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 2*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program),
		chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-gpu", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)...)
	t.Cleanup(cancel)
	tab, cancel := chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	t.Cleanup(func() { _ = chromedp.Cancel(tab) })
	return tab
}

func TestDashboardDrawsAPlayingTitle(t *testing.T) {
	tab := openBrowserTab(t)
	f := newFixture(t, 1, LibraryOptions{}, Options{Round: time.Second})
	name := awkwardNames[1]
	f.add(t, name, 8<<20, 5*time.Minute)
	site := httptest.NewServer(web.Dashboard(f.engine, web.DashboardOptions{}))
	defer site.Close()
	evaluate := func(script string) string {
		t.Helper()
		result, err := chromedp.Run(tab, chromedp.Evaluate[string]("String("+script+")"))
		if err != nil {
			t.Fatal(err)
		}
		return result
	}
	awaitState := func(state string) {
		t.Helper()
		eventually(t, state, func() bool { return evaluate(`document.getElementById("state").textContent`) == state })
	}

	messages := chromedp.Console(tab)
	if err := chromedp.Do(tab, chromedp.Navigate(site.URL)); err != nil {
		t.Fatal(err)
	}
	awaitState("Idle")
	stream, err := f.Open(t.Context(), name, OpenOptions{})
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer stream.Close()
		_, _ = io.Copy(io.Discard, stream) // until the server is closed
	}()
	awaitState("Live")
	if got := evaluate(`document.querySelector("#titles .name").textContent`); got != name {
		t.Errorf("the title is called %q", got)
	}
	for _, mark := range []string{"#titles .viewer", "#titles .feed", "#disks .rounds i"} {
		if evaluate(`document.querySelector("`+mark+`")?.offsetWidth > 0`) != "true" {
			t.Errorf("%s is not drawn", mark)
		}
	}
	evaluate(`console.log("the end")`)
	for message, err := range messages {
		if err != nil {
			t.Fatal(err)
		}
		if message.Text == "the end" {
			break
		}
		t.Errorf("the console says %s", message)
	}

	site.Close()
	awaitState("Unreachable")
}
