package loadgen

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// overPipes serves each connection in memory, where a test's clock is virtual.
func overPipes(handler http.HandlerFunc) *HTTP {
	source := NewHTTP(&url.URL{Scheme: "http", Host: "localhost", Path: "/v/"})
	source.transport.(*http.Transport).DialContext = func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go func() { _ = http.Serve(&oneConnection{conn: server}, handler) }()
		return client, nil
	}
	return source
}

type oneConnection struct {
	conn net.Conn
	once sync.Once
}

func (l *oneConnection) Accept() (conn net.Conn, err error) {
	err = net.ErrClosed
	l.once.Do(func() { conn, err = l.conn, nil })
	return conn, err
}
func (l *oneConnection) Close() error   { return nil }
func (l *oneConnection) Addr() net.Addr { return l.conn.LocalAddr() }

func TestWhatAnHTTPServerDoesIsSeen(t *testing.T) {
	content := make([]byte, film.SizeBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	original := filepath.Join(t.TempDir(), "film")
	if err := os.WriteFile(original, content, 0o600); err != nil {
		t.Fatal(err)
	}
	damaged := bytes.Clone(content)
	damaged[99_999] ^= 1
	serve := func(content []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			http.ServeContent(w, r, "film.mpg", time.Time{}, bytes.NewReader(content))
		}
	}
	refuse := func(reason string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Spindle-Refused", reason)
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}
	failsWith := func(text string) func(Result) bool {
		return func(r Result) bool { return r.Failed == 1 && r.Streams == 0 && strings.Contains(r.FirstFailure, text) }
	}
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		isRight func(Result) bool
	}{
		"all is well": {serve(content), func(r Result) bool { return r.Streams == 0.25 && r.Seeks == 1 && r.Stalls+r.Failed+r.WrongBytes == 0 }},
		"a wrong byte": {serve(damaged), func(r Result) bool {
			return r.WrongBytes == 1 && r.Streams == 0 && strings.Contains(r.FirstWrongBytes, "byte 99999 ")
		}},
		"a refusal":        {refuse("memory"), func(r Result) bool { return r.RefusedFor["memory"] == 1 && r.Failed == 0 }},
		"another's 503":    {refuse(""), func(r Result) bool { return r.RefusedFor[Unexplained] == 1 }},
		"no such title":    {http.NotFound, failsWith("404")},
		"a changed title":  {serve(content[1:]), failsWith("range")},
		"a redirect":       {http.RedirectHandler("/elsewhere", http.StatusFound).ServeHTTP, failsWith("redirects")},
		"Range is ignored": {func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(content) }, failsWith("ignores Range")},
		"a stall": {func(w http.ResponseWriter, r *http.Request) {
			_, _ = w.Write(content[:3000])
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}, func(r Result) bool { return r.Stalls == 1 && r.StalledSeconds == 57 && r.Streams == 0 }},
	} {
		source := Verified{overPipes(c.handler), map[string]string{film.Name: original}}
		steps := []workload.Step{{Play: 5 * second, Then: workload.Seek, SeekTo: 90 * second}, {Play: 10 * second}}
		if r := play(t, source, Options{Measure: time.Minute}, workload.Visit{Steps: steps}); !c.isRight(r) {
			r.Timeline = nil
			t.Errorf("%s: got %+v", name, r)
		}
	}
}

func TestNamesReachTheServerAsTheyAre(t *testing.T) {
	paths := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		paths <- r.URL.Path + " " + r.URL.RawQuery
		w.Header().Set("Content-Length", "7")
	}))
	defer server.Close()
	base, err := url.Parse(server.URL + "/v?key=1")
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"a b/50% é?#.mpg": "/v/a b/50% é?#.mpg key=1", "//other/a": "//other/a key=1"} {
		size, err := NewHTTP(base).SizeBytes(t.Context(), name)
		if err != nil {
			t.Fatal(err)
		}
		if got := <-paths; size != 7 || got != want {
			t.Errorf("%q: got %d bytes at %q, want 7 at %q", name, size, got, want)
		}
	}
}
