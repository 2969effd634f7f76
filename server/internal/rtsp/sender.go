package rtsp

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/spindle-vod/spindle/server/internal/demux"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	readBytes      = 32 << 10
	reportInterval = 5 * time.Second
	// maxCatchUp is how late a frame may be and still be caught up with. After a
	// longer stall the title goes on from there, so that no client is flooded.
	maxCatchUp = time.Second
	// goodbyeWait lets a player over UDP read the last frames before the BYE,
	// which comes on another socket and stops it at once.
	goodbyeWait = time.Second
)

// A reader takes frames from a stream. It keeps its place while the session is paused.
type reader struct {
	stream   *engine.Stream
	demuxer  demux.Demuxer
	endBytes int64
	buffer   []byte
	drained  bool

	frame    *demux.Frame  // read, but not yet sent
	position time.Duration // the title's time up to which all has been sent
}

func newReader(stream *engine.Stream, demuxer demux.Demuxer, cue demux.Cue) *reader {
	return &reader{stream: stream, demuxer: demuxer, endBytes: cue.EndBytes, buffer: make([]byte, readBytes), position: cue.Time}
}

// peek returns the frame that is due next, or io.EOF.
func (r *reader) peek(ctx context.Context) (*demux.Frame, error) {
	for r.frame == nil {
		if frame, ok := r.demuxer.Next(); ok {
			r.frame = &frame
			break
		}
		if r.drained {
			return nil, io.EOF
		}
		switch n, err := r.stream.Read(ctx, r.buffer); {
		case err == nil:
			r.demuxer.Feed(r.buffer[:n])
		case errors.Is(err, io.EOF):
			r.drained = true
			r.demuxer.End()
		default:
			return nil, err
		}
	}
	return r.frame, nil
}

func (r *reader) advance() { r.position, r.frame = max(r.position, r.frame.Due), nil }

// A sender sends each frame when it is due, from one PLAY until the next request.
type sender struct {
	reader    *reader
	tracks    map[demux.Kind]*track
	began     time.Time     // the session
	shift     time.Duration // from the title's time to the session's age
	end       time.Duration
	unordered bool // RTCP may overtake RTP

	origin   time.Time // when the title's time zero is due
	reported time.Time
}

func (s *sender) run(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		frame, err := s.reader.peek(ctx)
		if errors.Is(err, io.EOF) || err == nil && frame.Due >= s.end {
			return s.finish(ctx, timer)
		}
		if err != nil {
			return err
		}
		if now := time.Now(); now.Sub(s.origin.Add(frame.Due)) > maxCatchUp {
			s.origin = now.Add(-max(frame.Due, s.reader.position-maxCatchUp))
		}
		if err := s.waitUntil(ctx, timer, s.origin.Add(frame.Due)); err != nil {
			return err
		}
		if t := s.tracks[frame.Kind]; t != nil {
			if err := t.sendFrame(frame.Units, frame.Time+s.shift); err != nil {
				return err
			}
		}
		s.reader.advance()
	}
}

// waitUntil sends the reports that fall due meanwhile. The first precedes any frame.
func (s *sender) waitUntil(ctx context.Context, timer *time.Timer, due time.Time) error {
	for ctx.Err() == nil {
		if time.Since(s.reported) >= reportInterval {
			if err := s.report(false); err != nil {
				return err
			}
		}
		wait := time.Until(due)
		if wait <= 0 {
			break
		}
		timer.Reset(min(wait, reportInterval))
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (s *sender) report(last bool) error {
	s.reported = time.Now()
	for _, t := range s.tracks {
		if err := t.sendReport(s.began, last); err != nil {
			return err
		}
	}
	return nil
}

// finish says goodbye on every track. The session stays, since its viewer may seek back.
func (s *sender) finish(ctx context.Context, timer *time.Timer) error {
	if s.unordered {
		if err := s.waitUntil(ctx, timer, time.Now().Add(goodbyeWait)); err != nil {
			return err
		}
	}
	return s.report(true)
}
