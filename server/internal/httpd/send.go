package httpd

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/spindle-vod/spindle/server/internal/access"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// Up to this length, keeping the connection alive is worth more than saving a copy.
	shortResponseBytes = 1 << 20
	copyBufferBytes    = 32 << 10
	preambleTime       = time.Minute
)

var copyBuffers = sync.Pool{New: func() any { return new([copyBufferBytes]byte) }}

// send writes a response. A client that stops reading never holds a pool block:
// bytes are lent only for a write that cannot block, or else copied first.
func (h *Handler) send(w http.ResponseWriter, r *http.Request, status int, body body, stream *engine.Stream) {
	if body.sizeBytes() > shortResponseBytes && r.TLS == nil && h.sendDirect(w, r, status, body.preamble, stream) {
		return
	}
	w.WriteHeader(status)
	control := http.NewResponseController(w)
	defer access.WriteWhile(stream.Life(), w)()
	flush := func() { _ = control.Flush() } // a failure shows in the next write
	err := h.sendPreamble(r.Context(), w, body.preamble, stream)
	if flush(); err == nil {
		err = copyStream(r.Context(), w, flush, stream)
	}
	if err != nil {
		// The length has gone out, so only a broken connection can tell the client.
		panic(http.ErrAbortHandler)
	}
}

// sendPreamble ends the stream of a client that takes too long over a header made
// for it, since that has megabytes which no budget counts.
func (h *Handler) sendPreamble(ctx context.Context, w io.Writer, preamble []byte, stream *engine.Stream) error {
	if len(preamble) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, preambleTime)
	defer cancel()
	defer context.AfterFunc(ctx, stream.Close)()
	return h.writeFromSlack(ctx, preamble, func(data []byte) error {
		_, err := w.Write(data)
		return err
	})
}

func copyStream(ctx context.Context, w io.Writer, flush func(), stream *engine.Stream) error {
	buffer := copyBuffers.Get().(*[copyBufferBytes]byte)
	defer copyBuffers.Put(buffer)
	for {
		n, err := stream.Read(ctx, buffer[:])
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if _, err := w.Write(buffer[:n]); err != nil {
			return err
		}
		flush()
	}
}
