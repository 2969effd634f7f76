package server

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

var signKey = []byte("0123456789abcdef0123456789abcdef\n")

func signedFor(t *testing.T, name string, lifetime time.Duration) string {
	t.Helper()
	query, err := Sign(signKey, name, time.Now().Add(lifetime))
	if err != nil {
		t.Fatal(err)
	}
	return "?" + query
}

// onlyStream waits until exactly one stream is open.
func (f *fixture) onlyStream(t *testing.T) (visit engine.Visit) {
	t.Helper()
	eventually(t, "one stream", func() bool {
		streams := f.engine.Streams()
		if len(streams) > 0 {
			visit = streams[0]
		}
		return len(streams) == 1
	})
	return visit
}

func (f *fixture) endOnlyStream(t *testing.T, protocol string) {
	t.Helper()
	visit := f.onlyStream(t)
	if want := (engine.Client{Address: "127.0.0.1", Protocol: protocol}); visit.Client != want {
		t.Errorf("the client is %v, want %v", visit.Client, want)
	}
	f.engine.EndStream(visit.ID)
	eventually(t, "the stream closes", func() bool { return len(f.engine.Streams()) == 0 })
}

func TestAccessNeedsTheTitlesSignatureOnEveryRoute(t *testing.T) {
	t.Parallel()
	s := newSite(t, Options{SignKeys: [][]byte{bytes.Repeat([]byte("k"), 24), signKey}}, plainHTTP)
	data := s.add(t, "a/café", 10_000, time.Second)
	good := signedFor(t, "a/cafe\u0301", time.Hour)
	s.ask(t, "GET", "/v/a/café"+good).want(t, 200, data).wantHeader(t, "Cache-Control", "private")
	s.ask(t, "GET", "/dl/a/cafe\u0301"+good).want(t, 200, data)
	s.ask(t, "GET", "/watch/a/café"+good).want(t, 200, nil)
	s.ask(t, "GET", "/v/missing"+signedFor(t, "missing", time.Hour)).want(t, 404, nil)

	for _, route := range []string{"/v/%s", "/dl/%s", "/watch/%s", "/hls/%s/index.m3u8", "/hls/%s/1-1/init.mp4", "/hls/%s/1-1/0.ts"} {
		for _, query := range []func(name string) string{
			func(string) string { return "" },
			func(string) string { return signedFor(t, "a", time.Hour) },
			func(name string) string { return signedFor(t, name, -time.Second) },
		} {
			present := s.ask(t, "GET", fmt.Sprintf(route, "a/café")+query("a/café"))
			body, _ := io.ReadAll(present.Body)
			present.want(t, 403, nil).wantHeader(t, "Cache-Control", "no-store")
			s.ask(t, "GET", fmt.Sprintf(route, "missing")+query("missing")).want(t, 403, body)
		}
	}
	for path, status := range map[string]int{"/": 403, "/" + good: 403, "/healthz": 200, "/readyz": 200, "/assets/../v/a/café": 404} {
		s.ask(t, "GET", path).want(t, status, nil)
	}
	if _, err := New(t.Context(), s.library, Options{SignKeys: [][]byte{nil}}); err == nil || !strings.Contains(err.Error(), "at least 24") {
		t.Errorf("an empty key: %v", err)
	}
}

func TestAccessOverHLS(t *testing.T) {
	t.Parallel()
	const name = "day 1/café.mp4"
	file := hlsEncode(t, "mp4", "-t 3 -c:v libx264 -preset ultrafast -g 25 "+hlsSound)
	s := newSite(t, Options{SignKeys: [][]byte{signKey}}, plainHTTP)
	playlist, good := s.addForHLS(t, name, file), signedFor(t, name, time.Hour)

	first := s.hlsSegments(t, playlist+good)[0]
	s.ask(t, "GET", first).want(t, 200, nil).wantHeader(t, "Cache-Control", "private, max-age=31536000, immutable")
	unsigned, _, _ := strings.Cut(first, "&")
	s.ask(t, "GET", unsigned).want(t, 403, nil)

	// Only a live session plays on with a signature that has expired, and not for ever.
	expired := signedFor(t, name, -time.Minute)[1:]
	s.ask(t, "GET", unsigned+"&"+expired).want(t, 200, nil)
	s.ask(t, "GET", unsigned+"x&"+expired).want(t, 403, nil)
	s.ask(t, "GET", unsigned+"&"+signedFor(t, name, -5*time.Hour)[1:]).want(t, 403, nil)

	s.endOnlyStream(t, "hls")
	_, session, _ := strings.Cut(first, "?")
	for _, path := range []string{first, first, playlist + "?" + session} {
		s.ask(t, "GET", path).want(t, 410, nil)
	}
	s.wantAdmitted(t, 1)

	// mpv's name brings a master playlist.
	want, _ := hlsFrames(t, "-i", file)
	for agent, format := range map[string]string{"mpv": "", "Lavf": "&format=fmp4"} {
		if got, _ := hlsFrames(t, "-user_agent", agent, "-i", s.web.URL+playlist+good+format); len(got) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: %d pictures that are not the file's %d", agent, len(got), len(want))
		}
	}
}

func TestAccessOverRTSP(t *testing.T) {
	t.Parallel()
	s := newRTSPSite(t, Options{SignKeys: [][]byte{signKey}, StreamsPerClient: 1})
	s.addVideo(t, "a", slides(60, 100))
	call := func(name, query string) *rtspCaller {
		c := s.call(t, name)
		c.url += query
		return c
	}
	for _, name := range []string{"a", "missing"} {
		for _, query := range []string{"", signedFor(t, "b", time.Hour), signedFor(t, name, -time.Second)} {
			call(name, query).ask("DESCRIBE", 403)
			call(name, query).ask("SETUP", 403, overTCP)
		}
	}
	first, second := call("a", signedFor(t, "a", time.Hour)), call("a", signedFor(t, "a", time.Hour))
	first.ask("SETUP", 200, overTCP)
	second.ask("SETUP", 200, overTCP)
	first.ask("PLAY", 200)
	second.ask("PLAY", 453)

	first.ask("PAUSE", 200)
	s.endOnlyStream(t, "rtsp")
	if _, err := io.Copy(io.Discard, first.socket); err != nil {
		t.Errorf("the connection of an ended stream was not closed: %v", err)
	}
	if err := s.Drain(t.Context()); err != nil {
		t.Fatal(err)
	}
	second.ask("PLAY", 503)
}

func TestAccessLetsFFmpegPlayASignedRTSPURL(t *testing.T) {
	t.Parallel()
	const name = "day 1/café.mp4"
	file := hlsEncode(t, "mp4", "-t 1 -c:v libx264 -preset ultrafast "+hlsSound)
	s := newRTSPSite(t, Options{SignKeys: [][]byte{signKey}})
	(&site{fixture: s.fixture}).addForHLS(t, name, file)
	want, _ := rtspHashes(t, "-i", file)
	got, sound := rtspHashes(t, "-rtsp_transport", "tcp", "-i", s.url(name)+signedFor(t, name, time.Hour))
	if len(sound) == 0 || !slices.Equal(got, want) {
		t.Errorf("%d frames of sound, and %d pictures that are not the file's %d", len(sound), len(got), len(want))
	}
}

func TestAccessLimitsStreamsByTheAddressThatAProxyVouchesFor(t *testing.T) {
	t.Parallel()
	for proxy, other := range map[string]int{"127.0.0.1/32": 200, "192.0.2.0/24": 429} {
		s := newSite(t, Options{StreamsPerClient: 1, TrustedProxies: []netip.Prefix{netip.MustParsePrefix(proxy)}}, plainHTTP)
		s.add(t, "a", 500_000, time.Hour)
		for _, c := range []struct {
			forwardedFor string
			want         int
		}{{"2001:db8::1", 200}, {"198.51.100.1, 2001:db8::2", 429}, {"2001:db8:0:1::1", other}} {
			if got := s.ask(t, "GET", "/v/a", "X-Forwarded-For", c.forwardedFor).StatusCode; got != c.want {
				t.Errorf("trusting %s, %+v: status %d", proxy, c, got)
			}
		}
	}
}

func TestAccessRefusesHLSAtTheLimitAndWhileDraining(t *testing.T) {
	t.Parallel()
	s := newSite(t, Options{StreamsPerClient: 1}, plainHTTP)
	playlist := s.addForHLS(t, "a", hlsEncode(t, "mp4", "-t 2 -c:v libx264 -preset ultrafast -g 25 -an"))
	segments := s.hlsSegments(t, playlist)
	s.hlsBody(t, segments[0])
	s.ask(t, "GET", playlist).want(t, 429, nil)
	over, cancel := context.WithCancel(t.Context())
	cancel()
	_ = s.Drain(over) // it only has to begin
	s.ask(t, "GET", playlist).want(t, 503, nil)
	s.hlsBody(t, segments[1])
}

func TestAccessLiftsTheWriteTimeoutUntilTheStreamIsEnded(t *testing.T) {
	t.Parallel()
	for _, start := range []func(*httptest.Server){plainHTTP, http2} {
		s := newSite(t, Options{Lead: time.Second}, func(web *httptest.Server) {
			web.Config.WriteTimeout = time.Second
			start(web)
		})
		s.add(t, "a", 1_000_000, 10*time.Second)
		r := s.ask(t, "GET", "/v/a")
		if _, err := io.CopyN(io.Discard, r.Body, 300_000); err != nil {
			t.Errorf("%s: %v", r.Proto, err)
		}
		s.endOnlyStream(t, "http")
		if _, err := io.Copy(io.Discard, r.Body); err == nil {
			t.Errorf("%s: a stream that was ended looks whole", r.Proto)
		}
	}
}

func TestAccessLogHasEachVisitOnce(t *testing.T) {
	t.Parallel()
	const name = `a"},{"title":"b`
	var log bytes.Buffer
	s := newSite(t, Options{SignKeys: [][]byte{signKey}, StreamsPerClient: 1, AccessLog: &log}, plainHTTP)
	s.add(t, name, 10_000, 2*time.Second)
	s.add(t, "long", 500_000, time.Hour)
	short := "/v/" + url.PathEscape(name) + signedFor(t, name, time.Hour)
	s.ask(t, "GET", short).want(t, http.StatusOK, nil)
	eventually(t, "the stream closes", func() bool { return len(s.engine.Streams()) == 0 })
	s.ask(t, "GET", "/v/long"+signedFor(t, "long", time.Hour))
	s.ask(t, "GET", short).want(t, http.StatusTooManyRequests, nil)
	s.Close()

	var got []string
	for text := range strings.Lines(log.String()) {
		var line struct {
			Title, Client, Protocol, Outcome string
			Watched                          json.RawMessage
			Bytes                            int64
		}
		if err := json.Unmarshal([]byte(text), &line); err != nil || strings.Contains(text, "sig") {
			t.Errorf("%s: %v", text, err)
		}
		if line.Outcome == "stopped" {
			line.Watched, line.Bytes = nil, 0
		}
		got = append(got, fmt.Sprintf("%s %s %s %s %s %d", line.Outcome, line.Title, line.Client, line.Protocol, line.Watched, line.Bytes))
	}
	slices.Sort(got)
	want := []string{"finished " + name + " 127.0.0.1 http 2 10000", "refused " + name + " 127.0.0.1 http null 0", "stopped long 127.0.0.1 http  0"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}
