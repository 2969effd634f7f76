package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/spindle-vod/spindle/server"
)

const (
	remotePageLength = 1000
	// busyWait is the pause before asking again for a place among the server's uploads.
	busyWait = time.Second
)

// remoteTitle is a title as the API gives it.
type remoteTitle struct {
	server.Title
	Source uint64 `json:"source_id,string"`
	SHA256 string `json:"sha256"`
}

func (t remoteTitle) local() server.Title {
	t.SourceID = t.Source
	return t.Title
}

func (l *remoteLibrary) titles(ctx context.Context) ([]server.Title, error) {
	type page struct {
		Titles []remoteTitle
		Next   string
	}
	titles := []server.Title{}
	for query := (url.Values{"limit": {strconv.Itoa(remotePageLength)}}); ; {
		reply, err := call[page](l, l.request(ctx, http.MethodGet, "titles", query))
		if err != nil {
			return nil, err
		}
		for _, title := range reply.Titles {
			titles = append(titles, title.local())
		}
		switch reply.Next {
		case "":
			return titles, nil
		case query.Get("cursor"):
			return nil, l.failure(errors.New("it gave the same page twice"))
		}
		query.Set("cursor", reply.Next)
	}
}

func (l *remoteLibrary) remove(ctx context.Context, name string) error {
	// A proxy might resolve "a/../b" to a title that was never named.
	if _, err := server.CleanName(name); err != nil {
		return fmt.Errorf("%q: %w", name, server.ErrNotFound)
	}
	_, err := call[struct{}](l, l.request(ctx, http.MethodDelete, "titles/"+name, nil))
	return err
}

// holds is isCopyOf, with a digest where that compares bytes.
func (l *remoteLibrary) holds(ctx context.Context, file source) bool {
	title, err := call[remoteTitle](l, l.request(ctx, http.MethodGet, "titles/"+file.name, nil))
	if err != nil || title.SizeBytes != file.info.Size() {
		return false
	}
	if title.Source == file.id() {
		return file.isUnchangedSince(title.local())
	}
	f, err := file.open()
	if err != nil {
		return false
	}
	defer f.Close()
	bar := newByteProgress("comparing "+file.name, title.SizeBytes)
	defer bar.close()
	digest := sha256.New()
	if _, err := io.Copy(contextWriter{ctx, bar.writer(digest)}, f); err != nil {
		return false
	}
	title, err = call[remoteTitle](l, l.request(ctx, http.MethodGet, "titles/"+file.name, url.Values{"digest": {"sha256"}}))
	return err == nil && title.SHA256 == hex.EncodeToString(digest.Sum(nil))
}

// Add is Library.Add over the network. It waits its turn while the server is busy.
func (l *remoteLibrary) Add(ctx context.Context, name string, r io.Reader, options server.AddOptions) (server.Title, error) {
	for attempt := 0; ; attempt++ {
		body := &uploadBody{r: r, sizeBytes: options.SizeBytes}
		title, err := call[remoteTitle](l, l.uploadRequest(ctx, name, body, options))
		sentBytes, readErr := body.finish()
		switch {
		case readErr != nil:
			return server.Title{}, badSourceError{readErr}
		case !errors.Is(err, errServerBusy) || sentBytes > 0:
			return title.local(), err
		case attempt == 0:
			note("Waiting for the server: %v.", err)
		}
		select {
		case <-time.After(busyWait):
		case <-ctx.Done():
			return server.Title{}, ctx.Err()
		}
	}
}

func (l *remoteLibrary) uploadRequest(ctx context.Context, name string, body io.Reader, options server.AddOptions) *http.Request {
	query := url.Values{
		"copies":    {strconv.Itoa(options.Copies)},
		"modified":  {options.Modified.UTC().Format(time.RFC3339Nano)},
		"source_id": {strconv.FormatUint(options.SourceID, 10)},
	}
	if options.BitsPerSecond > 0 {
		query.Set("bitrate", strconv.FormatInt(options.BitsPerSecond, 10))
	}
	request := l.request(ctx, http.MethodPut, "titles/"+name, query)
	request.Body, request.ContentLength = io.NopCloser(body), options.SizeBytes
	request.Header.Set("Content-Type", "application/octet-stream")
	request.Header.Set("Expect", "100-continue") // so that a refusal costs no bytes
	if !options.Replace {
		request.Header.Set("If-None-Match", "*")
	}
	return request
}

// badSourceError matches server.ErrBadSource, and keeps its words.
type badSourceError struct{ error }

func (e badSourceError) Unwrap() error      { return e.error }
func (badSourceError) Is(target error) bool { return target == server.ErrBadSource }

// An uploadBody holds back a file's last bytes until it has seen the end, since the server
// would keep a file that has grown, cut short at its old length.
type uploadBody struct {
	r         io.Reader
	sizeBytes int64

	mu        sync.Mutex // the HTTP client may read on after the response has come
	sentBytes int64
	finished  bool
	err       error // of the file
}

func (b *uploadBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.finished || b.err != nil:
		return 0, io.ErrClosedPipe
	case b.sentBytes == b.sizeBytes:
		return 0, io.EOF
	}
	n, err := io.ReadFull(b.r, p[:min(int64(len(p)), b.sizeBytes-b.sentBytes)])
	b.sentBytes += int64(n)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = fmt.Errorf("the source ended after %d of its %d bytes", b.sentBytes, b.sizeBytes)
	case err == nil && b.sentBytes == b.sizeBytes:
		if extra, _ := b.r.Read(make([]byte, 1)); extra > 0 {
			err = fmt.Errorf("the source grew past its %d bytes during the copy", b.sizeBytes)
		}
	}
	if b.err = err; err != nil {
		return 0, err
	}
	return n, nil
}

// finish ends the use of the file.
func (b *uploadBody) finish() (sentBytes int64, _ error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.finished = true
	return b.sentBytes, b.err
}
