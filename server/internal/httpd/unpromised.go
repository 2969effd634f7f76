package httpd

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// A probe is a range of up to probeBytes, or of a title's trailing tables.
	probeBytes = 256 << 10

	maxProbes, maxDownloads = 32, 16
	// slackWait is how long a response may wait to begin, for a place or for slack.
	slackWait = 3 * time.Second
	// An unpromised response holds a place, so a client may take only this long
	// over each piece.
	probeWriteTime, downloadWriteTime = 10 * time.Second, 2 * time.Minute
)

// places bound how many requests do something at once.
type places chan struct{}

func (p places) take(ctx context.Context) error {
	select {
	case p <- struct{}{}:
		return nil
	case <-ctx.Done():
		return noSlack(admission.Memory, ctx.Err())
	}
}

func (p places) free() { <-p }

func (h *Handler) sendProbe(w http.ResponseWriter, r *http.Request, status int, entry engine.Entry, part body) error {
	return h.sendFromSlack(w, r, status, part, h.probes, probeWriteTime, func(ctx context.Context) io.ReaderAt {
		return h.engine.Unpromised(ctx, entry)
	})
}

func (h *Handler) sendDownload(w http.ResponseWriter, r *http.Request, status int, entry engine.Entry, part body) error {
	return h.sendFromSlack(w, r, status, part, h.downloads, downloadWriteTime, func(ctx context.Context) io.ReaderAt {
		return h.engine.Download(ctx, entry)
	})
}

// sendFromSlack writes a response with the disk time and the network that no one
// was promised. It returns an error only if it has sent nothing.
func (h *Handler) sendFromSlack(
	w http.ResponseWriter, r *http.Request, status int, part body,
	places places, writeTime time.Duration, open func(context.Context) io.ReaderAt,
) error {
	beginning, cancel := context.WithTimeout(r.Context(), slackWait)
	defer cancel()
	if err := places.take(beginning); err != nil {
		return err
	}
	defer places.free()
	buffer := make([]byte, min(part.EndBytes-part.OffsetBytes, engine.SlackBytes))
	piece, err := readPiece(open(beginning), buffer, &part.Range)
	if err != nil {
		return noSlack(admission.DiskTime, err)
	}
	granted, err := h.engine.NetSlack(beginning, max(len(piece), 1))
	if err != nil {
		return noSlack(admission.Network, err)
	}

	control, title := http.NewResponseController(w), open(r.Context())
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	write := func(data []byte) error {
		_ = control.SetWriteDeadline(time.Now().Add(writeTime)) // not every writer has one
		_, err := w.Write(data)
		return err
	}
	w.WriteHeader(status)
	for err = write(part.preamble); err == nil && len(piece) > 0; {
		err, piece = write(piece[:granted]), piece[granted:]
		if err == nil && len(piece) == 0 {
			piece, err = readPiece(title, buffer, &part.Range)
		}
		if err == nil && len(piece) > 0 {
			granted, err = h.engine.NetSlack(r.Context(), len(piece))
		}
	}
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	_ = control.Flush() // within the deadline
	return nil
}

// readPiece reads from the start of a range, up to the end of one slack read, and
// takes that off the range.
func readPiece(title io.ReaderAt, buffer []byte, rest *engine.Range) ([]byte, error) {
	length := min(rest.EndBytes-rest.OffsetBytes, engine.SlackBytes-rest.OffsetBytes%engine.SlackBytes)
	n, err := title.ReadAt(buffer[:length], rest.OffsetBytes)
	rest.OffsetBytes += int64(n)
	return buffer[:n], err
}

func noSlack(resource admission.Resource, err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return &engine.RefusedError{Resource: resource, RetryAfter: slackWait}
	}
	return err
}
