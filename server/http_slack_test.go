package server

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"
)

// fillUp opens streams of a title until there is no room for one, and keeps them playing.
func (s *site) fillUp(t *testing.T, path string) (admitted int64) {
	t.Helper()
	for refused := 0; admitted < 100; {
		response := s.ask(t, "GET", path)
		if response.StatusCode == http.StatusServiceUnavailable {
			if refused++; refused == 6 {
				return admitted
			}
			time.Sleep(200 * time.Millisecond) // starts take more than playing does
			continue
		}
		admitted, refused = admitted+1, 0
		go func() { _, _ = io.Copy(io.Discard, response.Body) }() // until the test closes it
	}
	t.Fatal("the server never filled")
	return 0
}

func TestAFullServerStillAnswersProbesSeeksAndDownloads(t *testing.T) {
	t.Parallel()
	s := newSite(t, Options{NetBitsPerSecond: 10e6, Round: 200 * time.Millisecond}, plainHTTP)
	film := s.add(t, "film", 11_250_000, time.Minute)
	short := s.add(t, "a, b/é.bin", 300_000, time.Second)
	admitted := s.fillUp(t, "/v/film")

	s.ask(t, "GET", "/v/film", "Range", "bytes=0-1").want(t, 206, film[:2])
	s.ask(t, "GET", "/v/film", "Range", "bytes=-200000").want(t, 206, film[len(film)-200_000:])
	s.ask(t, "GET", "/dl/a,%20b/e%CC%81.bin").want(t, 200, short).
		wantHeader(t, "Content-Disposition", "attachment; filename*=utf-8''%C3%A9.bin")
	if got := s.Stats().Admitted; got != admitted {
		t.Errorf("%d streams were admitted, and then %d", admitted, got)
	}

	s.ask(t, "GET", "/v/film", "Range", "bytes=0-").wantHeader(t, "Spindle-Refused", "network")
	s.ask(t, "GET", "/v/film?t=30").wantHeader(t, "Spindle-Refused", "network")
	s.ask(t, "GET", "/v/film", "Range", "bytes=10900000-").want(t, 206, film[10_900_000:])
}

func TestSmallRangesGetOnlyTheNetworkThatIsLeft(t *testing.T) {
	t.Parallel()
	const bytesPerSecond, piece = 1_000_000, 250_000
	s := newSite(t, Options{NetBitsPerSecond: 8 * bytesPerSecond}, plainHTTP)
	film := s.add(t, "film", 6*piece, time.Minute)
	start := time.Now()
	for at := 0; at < len(film); at += piece {
		s.ask(t, "GET", "/v/film", "Range", fmt.Sprintf("bytes=%d-%d", at, at+piece-1)).want(t, 206, film[at:at+piece])
	}
	// A slow machine can only make this hold more easily.
	if most := (time.Since(start).Seconds() + 0.2) * bytesPerSecond; float64(len(film)) > most {
		t.Errorf("%d bytes were sent while the network had %.0f", len(film), most)
	}
}

func TestStartingAtATime(t *testing.T) {
	t.Parallel()
	s := newSite(t, Options{}, plainHTTP)
	film := s.add(t, "film", 2_000_000, 2*time.Second)
	whole := s.ask(t, "HEAD", "/v/film")
	rest := s.ask(t, "GET", "/v/film?t=1.5").want(t, 200, film[1_500_000:]).wantHeader(t, "Spindle-Start", "1.500")
	if rest.Header.Get("Etag") == whole.Header.Get("Etag") {
		t.Error("the rest of a title has the whole title's ETag")
	}
	s.ask(t, "GET", "/v/film?t=1.5", "Range", "bytes=10-19").want(t, 206, film[1_500_010:1_500_020]).
		wantHeader(t, "Content-Range", "bytes 10-19/500000")
	for _, bad := range []string{"", "-1", "NaN", "soon", "2", "1e300"} {
		s.ask(t, "GET", "/v/film?t="+bad).want(t, 400, nil)
	}
}

func TestAnyOriginMayReadRanges(t *testing.T) {
	t.Parallel()
	s := newSite(t, Options{}, plainHTTP)
	s.add(t, "film", 2_000_000, 100*time.Millisecond)
	s.ask(t, "OPTIONS", "/v/film").want(t, 204, nil).wantHeader(t, "Access-Control-Allow-Methods", "GET, HEAD, OPTIONS")
	for _, path := range []string{"/v/film", "/v/nothing"} {
		s.ask(t, "GET", path).wantHeader(t, "Access-Control-Allow-Origin", "*")
	}
}
