package access

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

func keyOf(t testing.TB, secret string) Key {
	t.Helper()
	key, err := NewKey([]byte(secret))
	if err != nil {
		t.Fatal(err)
	}
	return key
}

const secret = "0123456789abcdef0123456789abcdef"

var farOff = time.Unix(4_000_000_000, 0)

// Other programs sign too, so the format is fixed. The recipe in docs/access.md gave this value.
func TestTheSignatureIsAsDocumented(t *testing.T) {
	const want = "sig=4000000000.XTGxHPrKIN6Q9roi5kVM8mtTJy7s1opdsGdryDJ_z0o"
	for _, ending := range []string{"", "\n", "\r\n"} {
		if got := keyOf(t, secret+ending).Sign("film.mp4", farOff); got != want {
			t.Errorf("a key that ends in %q gives %s", ending, got)
		}
	}
	if _, err := NewKey([]byte(secret[:MinKeyBytes-1] + "\n")); err == nil {
		t.Error("a line break made a short key long enough")
	}
}

func TestCheck(t *testing.T) {
	newer, older, foreign := keyOf(t, secret), keyOf(t, secret+"old"), keyOf(t, secret+"other")
	guard, good := Guard{Keys: []Key{newer, older}}, newer.Sign("café", farOff)
	for _, c := range []struct {
		name, query string
		want        error
	}{
		{"café", good, nil},
		{"cafe\u0301", good, nil},
		{"café", "t=5&%zz&" + older.Sign("café", farOff), nil},
		{"café", "", ErrUnsigned},
		{"café/x", good, ErrWrong},
		{"café", foreign.Sign("café", farOff), ErrWrong},
		{"café", good[:len(good)-1], ErrWrong},
		{"café", strings.Replace(good, "=4", "=5", 1), ErrWrong},
		{"café", strings.Replace(good, "=4", "=04", 1), ErrWrong},
		{"café", newer.Sign("café", time.Now()), ErrExpired},
		{"café", foreign.Sign("café", time.Now()), ErrWrong},
	} {
		if pass, err := guard.Check(c.name, c.query); !errors.Is(err, c.want) || pass.Signed() != (c.want == nil) {
			t.Errorf("%q?%s: %v, %v; want %v", c.name, c.query, pass, err, c.want)
		}
	}
}

func FuzzCheck(f *testing.F) {
	key := keyOf(f, secret)
	guard := Guard{Keys: []Key{key}}
	f.Add("a", key.Sign("a", farOff))
	f.Add("a", "sig=-1.&sig=%")
	f.Fuzz(func(t *testing.T, name, query string) {
		if _, err := guard.Check(name, key.Sign(name, farOff)); err != nil {
			t.Errorf("its own signature: %v", err)
		}
		pass, err := guard.Check(name, query)
		if err == nil && (pass.QuerySuffix() != "&"+key.Sign(name, pass.expires) || url.QueryEscape(pass.signature) != pass.signature) {
			t.Errorf("accepted %q", pass.signature)
		}
	})
}

var behindProxies = Guard{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fe80::/10")}}

func TestClient(t *testing.T) {
	for _, c := range []struct{ peer, forwardedFor, want string }{
		{"192.0.2.1:5", "198.51.100.1", "192.0.2.1"},
		{"[::ffff:192.0.2.1]:5", "", "192.0.2.1"},
		{"[2001:db8:1:2:3::4]:5", "", "2001:db8:1:2::/64"},
		{"10.0.0.1:5", "", "10.0.0.1"},
		{"10.0.0.1:5", "198.51.100.1, 192.0.2.1 ,, 10.0.0.2", "192.0.2.1"},
		{"10.0.0.1:5", "198.51.100.1\n192.0.2.1:4711", "192.0.2.1"},
		{"10.0.0.1:5", "10.0.0.3, 10.0.0.2", "10.0.0.3"},
		{"10.0.0.1:5", "198.51.100.1, unknown, 10.0.0.2", "10.0.0.2"},
		{"[fe80::1%eth0]:5", "[2001:db8::1]", "2001:db8::/64"},
		{"@", "192.0.2.1", ""},
	} {
		if got := behindProxies.Client(c.peer, strings.Split(c.forwardedFor, "\n")); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func FuzzClient(f *testing.F) {
	f.Add("[::1]:80, 10.0.0.2,,")
	f.Fuzz(func(t *testing.T, claimed string) {
		direct := behindProxies.Client("192.0.2.1:5", []string{claimed})
		proxied := behindProxies.Client("10.0.0.1:5", []string{claimed + ", 192.0.2.1"})
		if direct != "192.0.2.1" || proxied != direct || behindProxies.Client("10.0.0.1:5", []string{claimed}) == "" {
			t.Errorf("a client chose its own address: %q, %q", direct, proxied)
		}
	})
}

func TestLines(t *testing.T) {
	opened := time.Date(2025, 1, 31, 20, 0, 0, 0, time.UTC)
	for want, visit := range map[string]engine.Visit{
		`"watched":40,"outcome":"finished"`:                          {ID: 1, SentBytes: 400, Finished: true},
		`"watched":10,"outcome":"left"`:                              {ID: 1, SentBytes: 400},
		`"watched":2.5,"outcome":"ended"`:                            {ID: 1, SentBytes: 25, Err: engine.ErrEnded},
		`"watched":null,"outcome":"refused","reason":"disk"`:         {Err: &engine.RefusedError{Resource: admission.DiskTime}},
		`"watched":null,"outcome":"refused","reason":"client-limit"`: {Err: engine.ErrClientLimit},
	} {
		visit.Opened, visit.TitleLength, visit.Entry.SizeBytes = opened, 100*time.Second, 1000
		got := string(encode([]line{newLine(visit, opened.Add(10*time.Second))}))
		before, after, _ := strings.Cut(want, ",")
		if !strings.HasPrefix(got, `{"time":"2025-01-31T20:00:00.000Z","title":"",`+before+",") || !strings.HasSuffix(got, after+"}\n") {
			t.Errorf("got %swant %s", got, want)
		}
	}
}

func FuzzANameStaysInItsLine(f *testing.F) {
	f.Add("a\"}\n{\"title\":\"b\u2028")
	f.Fuzz(func(t *testing.T, name string) {
		text := encode([]line{newLine(engine.Visit{Entry: engine.Entry{Name: name}}, time.Time{})})
		var back line
		if err := json.Unmarshal(text, &back); err != nil || bytes.Count(text, []byte("\n")) != 1 || utf8.ValidString(name) && back.Title != name {
			t.Errorf("%s: %v", text, err)
		}
	})
}

// A heldWriter takes nothing until it is released.
type heldWriter struct {
	released chan struct{}
	bytes.Buffer
}

func (w *heldWriter) Write(p []byte) (int, error) {
	<-w.released
	return w.Buffer.Write(p)
}

func TestAStuckWriterHoldsUpNoOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var complaints strings.Builder
		out := &heldWriter{released: make(chan struct{})}
		log := NewLog(out, slog.New(slog.NewTextHandler(&complaints, nil)))
		log.Record(engine.Visit{})
		synctest.Wait()
		for range maxWaitingLines + 7 {
			log.Record(engine.Visit{})
		}
		log.Close()
		close(out.released)
		synctest.Wait()
		if lines := strings.Count(out.String(), "\n"); lines != 1+maxWaitingLines || !strings.Contains(complaints.String(), "lines=7") {
			t.Errorf("%d lines, and the complaints:\n%s", lines, &complaints)
		}
	})
}
