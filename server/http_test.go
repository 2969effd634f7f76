package server

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"
)

type site struct {
	*fixture
	web *httptest.Server
}

func newSite(t *testing.T, options Options, start func(*httptest.Server)) *site {
	s := &site{fixture: newFixture(t, 1, LibraryOptions{}, options)}
	s.web = httptest.NewUnstartedServer(s.Handler())
	start(s.web)
	t.Cleanup(func() {
		s.Close()
		s.web.Close()
	})
	return s
}

var (
	plainHTTP = (*httptest.Server).Start
	http2     = func(s *httptest.Server) { s.EnableHTTP2 = true; s.StartTLS() }
)

// A reply is a response whose body is closed with the test.
type reply struct{ *http.Response }

// ask sends a request with header names and values in turn.
func (s *site) ask(t *testing.T, method, path string, header ...string) reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, s.web.URL+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	for ; len(header) > 0; header = header[2:] {
		request.Header.Set(header[0], header[1])
	}
	response, err := s.web.Client().Do(request) //nolint:bodyclose // with the test
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	return reply{response}
}

func (r reply) want(t *testing.T, status int, body []byte) reply {
	t.Helper()
	got, err := io.ReadAll(r.Body)
	if err != nil || r.StatusCode != status || body != nil && !bytes.Equal(got, body) {
		t.Errorf("%s %v: status %d, %d bytes, %v; want %d, %d bytes",
			r.Request.URL.Path, r.Request.Header, r.StatusCode, len(got), err, status, len(body))
	}
	return r
}

func (r reply) wantHeader(t *testing.T, name, value string) reply {
	t.Helper()
	if got := r.Header.Get(name); got != value {
		t.Errorf("%s: %s is %q, want %q", r.Request.URL.Path, name, got, value)
	}
	return r
}

func TestRangesAndConditions(t *testing.T) {
	t.Parallel()
	for _, start := range []func(*httptest.Server){plainHTTP, http2} {
		s := newSite(t, Options{}, start)
		const name = "a dir/50% + #1?.bin"
		path := (&url.URL{Path: "/v/" + name}).EscapedPath()
		data := s.add(t, name, 3_000_000, 500*time.Millisecond)

		head := s.ask(t, "HEAD", path).want(t, 200, nil).wantHeader(t, "Content-Length", "3000000")
		etag, modified := head.Header.Get("Etag"), head.Header.Get("Last-Modified")
		s.ask(t, "GET", path).want(t, 200, data).wantHeader(t, "Accept-Ranges", "bytes")
		s.ask(t, "GET", path, "Range", "bytes=0-").want(t, 206, data).wantHeader(t, "Content-Range", "bytes 0-2999999/3000000")
		s.ask(t, "GET", path, "Range", "bytes=0-1").want(t, 206, data[:2])
		s.ask(t, "GET", path, "Range", "bytes=131071-2500000").want(t, 206, data[131071:2500001])
		s.ask(t, "GET", path, "Range", "bytes=-0").want(t, 416, nil).wantHeader(t, "Content-Range", "bytes */3000000")
		s.ask(t, "GET", path, "Range", "bytes=-5", "If-Range", etag).want(t, 206, data[len(data)-5:])
		s.ask(t, "GET", path, "Range", "bytes=-5", "If-Range", modified).want(t, 206, data[len(data)-5:])
		s.ask(t, "GET", path, "If-None-Match", `"x", W/`+etag).want(t, 304, nil)
		s.ask(t, "GET", path, "If-Modified-Since", modified).want(t, 304, nil)

		fresh := s.add(t, name, 1000, time.Second)
		s.ask(t, "GET", path, "Range", "bytes=-5", "If-Range", etag).want(t, 200, fresh)
		s.ask(t, "GET", path, "If-Match", etag).want(t, 412, nil)
		s.ask(t, "GET", "/v/nothing").want(t, 404, nil)
		s.ask(t, "DELETE", path).want(t, 405, nil)
	}
}

func TestAFullServerAnswers503AndProbesStayUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, Options{NetBitsPerSecond: 12e6, Round: time.Second}, plainHTTP)
	s.add(t, "film", 20e6, 20*time.Second)
	s.ask(t, "GET", "/v/film")
	full := s.ask(t, "GET", "/v/film").want(t, 503, nil).wantHeader(t, "Spindle-Refused", "network")
	if after := full.Header.Get("Retry-After"); after == "" || after == "0" {
		t.Errorf("Retry-After is %q", after)
	}
	s.ask(t, "GET", "/readyz").want(t, 200, nil)
	s.Close()
	s.ask(t, "GET", "/readyz").want(t, 503, nil)
	s.ask(t, "GET", "/healthz").want(t, 200, nil)
}

func TestAClientThatStopsReadingHoldsNothingAndThenGoesOn(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*httptest.Server){"direct": plainHTTP, "copied": http2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, Options{Policy: PolicyPSIC, MemoryBytes: 96 << 20}, start)
			data := s.add(t, "film", 24<<20, 2*time.Second)
			stuck := s.ask(t, "GET", "/v/film")
			eventually(t, "the client is parked", s.holdsNothing)
			stuck.want(t, 200, data)
		})
	}
}

func TestAClientThatLeavesGivesEverythingBack(t *testing.T) {
	t.Parallel()
	for _, start := range []func(*httptest.Server){plainHTTP, http2} {
		s := newSite(t, Options{Policy: PolicyPSIC}, start)
		s.add(t, "film", 2<<20, time.Hour) // so slow that only its leaving can end it
		response := s.ask(t, "GET", "/v/film")
		if _, err := io.ReadFull(response.Body, make([]byte, 1000)); err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		eventually(t, "everything is given back", s.holdsNothing)
		if stats, _ := s.engine.Stats(); stats.Parked > 0 {
			t.Error("the client was parked, and not seen to leave")
		}
	}
}
