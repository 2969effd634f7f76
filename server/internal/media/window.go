package media

import "io"

// maxIdleReads is how often a reader may return nothing before it counts as stuck.
const maxIdleReads = 100

// A window lets a parser look ahead in a stream without copying each packet.
// Unlike a bufio.Reader it knows its offset and never forgets an error.
type window struct {
	reader      io.Reader
	buffer      []byte
	unread      []byte // part of buffer
	offsetBytes int64  // of unread[0] in the stream
	err         error
}

func newWindow(r io.Reader) *window {
	return &window{reader: r, buffer: make([]byte, detectBytes)}
}

// peek returns all buffered bytes: at least wantBytes (at most detectBytes),
// unless the stream ends first. They are valid until the next peek.
func (w *window) peek(wantBytes int) []byte {
	if len(w.unread) >= wantBytes || w.err != nil {
		return w.unread
	}
	if cap(w.unread) < wantBytes {
		w.unread = w.buffer[:copy(w.buffer, w.unread)]
	}
	for idle := 0; len(w.unread) < wantBytes && w.err == nil; {
		var n int
		n, w.err = w.reader.Read(w.unread[len(w.unread):cap(w.unread)])
		w.unread = w.unread[:len(w.unread)+n]
		if n > 0 {
			idle = 0
		} else if idle++; idle == maxIdleReads && w.err == nil {
			w.err = io.ErrNoProgress
		}
	}
	return w.unread
}

// advance consumes bytes that peek has returned.
func (w *window) advance(sizeBytes int) {
	w.unread = w.unread[sizeBytes:]
	w.offsetBytes += int64(sizeBytes)
}

// skip consumes bytes that need not be buffered yet, and reports whether the
// stream had them all.
func (w *window) skip(sizeBytes int64) bool {
	for sizeBytes > 0 {
		step := min(int64(len(w.peek(1))), sizeBytes)
		if step == 0 {
			return false
		}
		w.advance(int(step))
		sizeBytes -= step
	}
	return true
}

// failure returns the error that ended the stream, unless that was its end.
func (w *window) failure() error {
	if w.err == io.EOF { //nolint:errorlint // a wrapped EOF is a broken source, not an end
		return nil
	}
	return w.err
}
