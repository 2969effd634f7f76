//go:build unix

package playertest

import (
	"context"
	"encoding/base64"
	"fmt"
	"image/png"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

func TestChromium(t *testing.T) {
	t.Parallel()
	program := needProgram(t, "chromium")
	// The page has an origin of its own, so it can read a picture only if CORS works.
	pages := httptest.NewServer(http.FileServer(http.Dir("testdata")))
	t.Cleanup(pages.Close)
	open := func(t *testing.T, _ protocol, source string) player {
		return openChromium(t, program, pages.URL+"/player.html?src="+url.QueryEscape(source))
	}
	testViewings(t, open, []viewing{{overHTTP, film}, {overHLS, film}, {overHLS, filmTS}})
}

// chromium is a video element in a headless browser, with no script library.
type chromium struct {
	t   *testing.T
	tab context.Context
}

func openChromium(t *testing.T, program, page string) player {
	// t.Context would end before the cleanup, which lets the browser close its own processes.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 3*patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program),
		chromedp.Env("TMPDIR="+titleFolder),
		chromedp.WSURLReadTimeout(patience),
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
	must(t, chromedp.Do(tab, chromedp.Navigate(page)))
	return &chromium{t: t, tab: tab}
}

func (c *chromium) evaluate(script string) string {
	result, err := chromedp.Run(c.tab, chromedp.Evaluate[string]("String("+script+")"))
	must(c.t, err)
	return result
}

func (c *chromium) pause()             { c.evaluate("video.pause()") }
func (c *chromium) resume()            { c.evaluate("video.play()") }
func (c *chromium) seek(toSeconds int) { c.evaluate(fmt.Sprint("video.currentTime = ", toSeconds)) }

func (c *chromium) shown() frame {
	screenshot := c.evaluate("screenshot()")
	if screenshot == "" {
		return noFrame
	}
	picture, err := png.Decode(base64.NewDecoder(base64.StdEncoding, strings.NewReader(screenshot)))
	must(c.t, err)
	return readBars(picture)
}
