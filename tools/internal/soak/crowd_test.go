//go:build linux

package soak

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/mpeggen"
)

const (
	// The first fixedTitles are always there. The others come and go.
	fixedTitles, allTitles = 16, 24
	titleTime              = 90 * time.Second
	bytesPerSecond         = 187_500
)

type presence uint8

const (
	absent presence = iota
	present
	unknown // the server died before it answered
)

// A crowd is the clients, and what they know.
type crowd struct {
	t      *testing.T
	server *server
	titles [allTitles][]byte
	// lives is odd from just before a kill until the server is back.
	lives atomic.Int64

	// changing is held over an upload or removal and the note of its outcome.
	changing sync.Mutex
	stored   [allTitles]presence

	viewings, seeks, resumes, refusals, uploads, removals, checkedBytes atomic.Int64
}

func titleName(i int) string { return fmt.Sprintf("title-%02d.mpg", i) }

func newCrowd(t *testing.T, s *server) *crowd {
	c := &crowd{t: t, server: s}
	for i := range c.titles {
		var title bytes.Buffer
		if err := mpeggen.Write(&title, mpeggen.Options{Duration: titleTime, Seed: uint64(i)}); err != nil {
			t.Fatal(err)
		}
		c.titles[i] = title.Bytes()
	}
	return c
}

// repeat runs an act until ctx ends. An error is forgiven only if the server was killed meanwhile.
func (c *crowd) repeat(ctx context.Context, seed uint64, act func(context.Context, *rand.Rand) error) {
	for random := rand.New(rand.NewPCG(seed, 0)); ctx.Err() == nil; pause(ctx, time.Duration(random.Int64N(2e9))) {
		life := c.lives.Load()
		if err := act(ctx, random); err != nil && ctx.Err() == nil && life%2 == 0 && life == c.lives.Load() {
			c.t.Error(err)
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func (c *crowd) watch(ctx context.Context, random *rand.Rand) error {
	title, offset := min(random.IntN(allTitles), random.IntN(allTitles)), 0
	if random.IntN(3) == 0 {
		offset = random.IntN(len(c.titles[title]))
		c.seeks.Add(1)
	}
	c.viewings.Add(1)
	begun, stay := time.Now(), time.Duration(random.Int64N(int64(time.Minute)))
	return c.read(ctx, "/v/", title, offset, func(bytes int) bool {
		const buffer = 20 * time.Second
		pause(ctx, time.Until(begun.Add(time.Duration(bytes)*time.Second/bytesPerSecond-buffer)))
		return time.Since(begun) < stay
	})
}

// getStuck stops reading for long enough to be parked, and then goes on.
func (c *crowd) getStuck(ctx context.Context, random *rand.Rand) error {
	stuck := false
	return c.read(ctx, "/v/", random.IntN(allTitles), 0, func(bytes int) bool {
		if !stuck {
			stuck = true
			pause(ctx, 50*time.Second)
			c.resumes.Add(1)
		}
		return bytes < 70*bytesPerSecond
	})
}

// read compares every byte that it gets, for as long as more says.
func (c *crowd) read(ctx context.Context, route string, title, offset int, more func(bytes int) bool) error {
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+c.server.public+route+titleName(title), nil)
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case route == "/v/" && status == http.StatusServiceUnavailable:
		c.refusals.Add(1)
		return nil
	case route == "/v/" && status == http.StatusNotFound && title >= fixedTitles:
		return nil
	case status != http.StatusPartialContent:
		return fmt.Errorf("%s: %s", request.URL.Path, response.Status)
	}
	want, got := c.titles[title][offset:], make([]byte, 64<<10)
	for read := 0; read < len(want); {
		n, err := io.ReadFull(response.Body, got[:min(len(got), len(want)-read)])
		if !bytes.Equal(got[:n], want[read:read+n]) {
			c.t.Errorf("%s: wrong bytes at %d", request.URL.Path, offset+read) // never forgiven
			return nil
		}
		c.checkedBytes.Add(int64(n))
		if read += n; err != nil {
			return fmt.Errorf("%s at %d: %w", request.URL.Path, offset+read, err)
		}
		if !more(read) {
			break
		}
	}
	return nil
}

// change uploads, replaces or removes a title, or breaks off an upload.
func (c *crowd) change(ctx context.Context, random *rand.Rand) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	title := fixedTitles + random.IntN(allTitles-fixedTitles)
	data := c.titles[title]
	method, body, after, count := http.MethodPut, io.Reader(bytes.NewReader(data)), present, &c.uploads
	switch roll := random.IntN(6); {
	case roll == 0:
		broken := io.MultiReader(bytes.NewReader(data[:random.IntN(len(data))]), iotest.ErrReader(errors.New("broken off")))
		_, _ = c.ask(ctx, method, title, broken) // it must change nothing, which the audit shows
		return nil
	case roll < 3 && c.stored[title] == present:
		method, body, after, count = http.MethodDelete, nil, absent, &c.removals
	}
	c.stored[title] = unknown
	status, err := c.ask(ctx, method, title, body)
	if err == nil && status/100 != 2 {
		err = fmt.Errorf("%s %s: status %d", method, titleName(title), status)
	}
	if err == nil {
		c.stored[title] = after
		count.Add(1)
	}
	return err
}

func (c *crowd) ask(ctx context.Context, method string, title int, body io.Reader) (status int, err error) {
	url := "http://" + c.server.admin + "/api/v1/titles/" + titleName(title)
	if method == http.MethodPut {
		url += "?copies=2"
	}
	request, _ := http.NewRequestWithContext(ctx, method, url, body)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	return response.StatusCode, response.Body.Close()
}

// audit wants every acknowledged title whole, and every acknowledged removal kept.
func (c *crowd) audit(ctx context.Context) {
	for title, stored := range c.stored {
		status, err := c.ask(ctx, http.MethodGet, title, nil)
		if err == nil && status == http.StatusOK {
			err = c.read(ctx, "/dl/", title, 0, func(int) bool { return true })
		}
		if err != nil || stored != unknown && (status == http.StatusOK) != (stored == present) {
			c.t.Errorf("%s: status %d, %v; its presence is %d", titleName(title), status, err, stored)
		}
	}
}
