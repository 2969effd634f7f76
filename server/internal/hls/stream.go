package hls

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// maxReaders bounds the responses of one session, and so their buffers.
	maxReaders = 8
	// reorderTime is how long a jump ahead waits for a request that it overtook.
	reorderTime = 50 * time.Millisecond
	// A response whose client has not read for stallTime gives way to a retry or a jump.
	stallTime = time.Second
	// It keeps the stream for longer from the segment after it, which players ask
	// for long before they want it.
	prefetchStallTime = 10 * time.Second
	// resumeTime is how long a viewer who may have been parked waits for a place.
	resumeTime = 3 * time.Second
)

// A stream is what a session needs of an engine.Stream.
type stream interface {
	Read(ctx context.Context, p []byte) (int, error)
	TrySeek(part engine.Range) error
	Offset() int64
	Life() context.Context
	Close()
}

// A sharedStream lets the responses of a session take turns at its stream, in the
// order of the title. One that loses its turn seeks back when its client reads on.
type sharedStream struct {
	stream   stream
	client   string // who it counts against
	endBytes int64
	refused  bool        // its last seek found no room; guarded by the turn
	broken   atomic.Bool // the engine has ended it, so the viewer must be admitted anew

	mu       sync.Mutex
	readers  []*rangeReader
	owner    *rangeReader
	reading  bool          // the owner is using the stream, and not writing to its client
	lastRead time.Time     // when reading last became false
	changed  chan struct{} // closed when the turn may have come free
}

func newSharedStream(s stream, endBytes int64) *sharedStream {
	// There may be no request under way to notice that the server has ended it.
	context.AfterFunc(s.Life(), s.Close)
	return &sharedStream{stream: s, endBytes: endBytes, lastRead: time.Now(), changed: make(chan struct{})}
}

func (s *sharedStream) close() { s.stream.Close() }

func (s *sharedStream) life() context.Context { return s.stream.Life() }

// banned reports that the operator has ended it, so that the viewer must not be admitted anew.
func (s *sharedStream) banned() bool { return errors.Is(context.Cause(s.life()), engine.ErrEnded) }

// spent reports that it can play no more, but that its viewer may have another.
func (s *sharedStream) spent() bool { return (s.broken.Load() || s.life().Err() != nil) && !s.banned() }

func (s *sharedStream) read(ctx context.Context, p []byte) (int, error) {
	n, err := s.stream.Read(ctx, p)
	if err == nil {
		s.refused = false
	} else if ctx.Err() == nil {
		s.broken.Store(true)
	}
	return n, err
}

// seek returns an error that is either a refusal or the end of the stream.
func (s *sharedStream) seek(offsetBytes int64) error {
	err := s.stream.TrySeek(engine.Range{OffsetBytes: offsetBytes, EndBytes: s.endBytes})
	if s.refused = isRefusal(err); err != nil && !s.refused {
		s.broken.Store(true)
	}
	return err
}

func isRefusal(err error) bool {
	var refused *engine.RefusedError
	return errors.As(err, &refused)
}

// A rangeReader reads the source of one response.
type rangeReader struct {
	ctx     context.Context
	shared  *sharedStream
	ahead   []byte       // read by open, and not yet handed over
	rest    engine.Range // changed under the stream's mutex
	waiting bool         // guarded by it
}

// open returns a reader that the caller closes. If no other is open, it first makes
// sure of the viewer's place, while a refusal can still be an HTTP status.
func (s *sharedStream) open(ctx context.Context, part engine.Range) (*rangeReader, error) {
	r := &rangeReader{ctx: ctx, shared: s, rest: part}
	s.mu.Lock()
	others, idle := len(s.readers), time.Since(s.lastRead)
	if others >= maxReaders {
		s.mu.Unlock()
		return nil, errNoMemory
	}
	s.readers, r.waiting = append(s.readers, r), true
	s.mu.Unlock()
	if others > 0 {
		return r, nil
	}
	if err := r.takePlace(idle); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func (r *rangeReader) takePlace(idle time.Duration) error {
	s := r.shared
	if s.stream.Offset() < r.rest.OffsetBytes {
		time.Sleep(reorderTime)
	}
	if mine, _, _ := r.tryTurn(); !mine {
		return nil
	}
	defer func() { r.endRead(len(r.ahead)) }()
	if s.refused || s.stream.Offset() != r.rest.OffsetBytes {
		return s.seek(r.rest.OffsetBytes)
	}
	if idle < stallTime {
		return nil
	}
	// A parked stream waits silently for room. Only a seek says that there is none.
	ctx, cancel := context.WithTimeout(r.ctx, resumeTime)
	defer cancel()
	first := make([]byte, 1)
	n, err := s.read(ctx, first)
	if r.ahead = first[:n]; errors.Is(err, context.DeadlineExceeded) {
		return s.seek(r.rest.OffsetBytes)
	}
	return err
}

// Read implements io.Reader.
func (r *rangeReader) Read(p []byte) (n int, err error) {
	if n = copy(p, r.ahead); n > 0 {
		r.ahead = r.ahead[n:]
		return n, nil
	}
	left := r.rest.EndBytes - r.rest.OffsetBytes
	if left == 0 {
		return 0, io.EOF
	}
	if err := r.awaitTurn(); err != nil {
		return 0, err
	}
	defer func() { r.endRead(n) }()
	if r.shared.stream.Offset() != r.rest.OffsetBytes {
		// It is too late to refuse. The stream is parked, and Read waits for room.
		if err := r.shared.seek(r.rest.OffsetBytes); err != nil && !isRefusal(err) {
			return 0, err
		}
	}
	return r.shared.read(r.ctx, p[:min(int64(len(p)), left)])
}

func (r *rangeReader) awaitTurn() error {
	for {
		mine, changed, retry := r.tryTurn()
		if mine {
			return nil
		}
		select {
		case <-changed:
		case <-time.After(retry):
		case <-r.ctx.Done():
			return r.ctx.Err()
		}
	}
}

// tryTurn takes the stream until endRead, or says when to try again.
func (r *rangeReader) tryTurn() (mine bool, changed <-chan struct{}, retry time.Duration) {
	s := r.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.owner != r {
		r.waiting = true
		earlier := func(o *rangeReader) bool { return o.waiting && o.rest.OffsetBytes < r.rest.OffsetBytes }
		follows := func(o *rangeReader) bool { return o.rest.EndBytes == r.rest.OffsetBytes }
		patience := stallTime
		if slices.ContainsFunc(s.readers, follows) {
			patience = prefetchStallTime
		}
		stalled := !s.reading && time.Since(s.lastRead) >= patience
		// An earlier reader may itself be stuck, writing its header.
		if !stalled && (s.owner != nil || slices.ContainsFunc(s.readers, earlier)) {
			return false, s.changed, stallTime / 4
		}
	}
	s.owner, s.reading, r.waiting = r, true, false
	return true, nil, 0
}

func (r *rangeReader) endRead(bytes int) {
	s := r.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reading, s.lastRead = false, time.Now()
	if r.rest.OffsetBytes += int64(bytes); r.rest.OffsetBytes == r.rest.EndBytes {
		s.passTurn(r)
	}
}

func (r *rangeReader) close() {
	s := r.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readers = slices.DeleteFunc(s.readers, func(o *rangeReader) bool { return o == r })
	s.passTurn(r)
}

func (s *sharedStream) passTurn(from *rangeReader) {
	if s.owner == from {
		s.owner = nil
	}
	close(s.changed)
	s.changed = make(chan struct{})
}
