package access

import (
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// maxWaitingLines is about 2 MiB. Lines beyond it are dropped and counted.
	maxWaitingLines = 16_384
	// closeWait bounds the wait for a writer that is stuck.
	closeWait = 2 * time.Second
)

// A Log writes a line of JSON for each visit. It is safe for concurrent use.
type Log struct {
	out    io.Writer
	logger *slog.Logger

	mu      sync.Mutex
	waiting []line
	dropped int
	writing chan struct{}            // closed when the writer ends; nil while there is none
	cut     map[engine.StreamID]bool // already logged by CutShort
	closed  bool

	failing bool // the writer's own
}

// NewLog returns a log that gives out only whole lines, from one goroutine at a time.
func NewLog(out io.Writer, logger *slog.Logger) *Log {
	return &Log{out: out, logger: logger, cut: map[engine.StreamID]bool{}}
}

// Record logs a refusal, or a stream that has just closed.
func (l *Log) Record(visit engine.Visit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.cut[visit.ID]:
	case len(l.waiting) >= maxWaitingLines:
		l.dropped++
	default:
		l.add(visit)
	}
}

// CutShort logs the streams of a server that is about to stop. Their protocols
// may not get round to closing them before the process ends.
func (l *Log) CutShort(streams func() []engine.Visit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, visit := range streams() {
		if l.cut[visit.ID] {
			continue
		}
		if l.cut[visit.ID] = true; visit.Err == nil {
			visit.Err = engine.ErrClosed
		}
		l.add(visit)
	}
}

func (l *Log) add(visit engine.Visit) {
	if l.closed {
		return
	}
	l.waiting = append(l.waiting, newLine(visit, time.Now()))
	if l.writing == nil {
		l.writing = make(chan struct{})
		go l.write()
	}
}

func (l *Log) write() {
	for {
		lines, dropped := l.take()
		if len(lines) == 0 {
			return
		}
		if dropped > 0 {
			l.logger.Warn("the access log cannot keep up, and lines were dropped", "lines", dropped)
		}
		_, err := l.out.Write(encode(lines))
		if err != nil && !l.failing {
			l.logger.Error("the access log cannot be written; lines are lost until it can", "error", err)
		}
		l.failing = err != nil
	}
}

// take ends the writer's turn if no line is waiting.
func (l *Log) take() (lines []line, dropped int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines, dropped, l.waiting, l.dropped = l.waiting, l.dropped, nil, 0
	if len(lines) == 0 {
		close(l.writing)
		l.writing = nil
	}
	return lines, dropped
}

// Close takes no more visits, and waits for those that it has to be written.
func (l *Log) Close() {
	l.mu.Lock()
	writing := l.writing
	l.closed = true
	l.mu.Unlock()
	if writing == nil {
		return
	}
	select {
	case <-writing:
	case <-time.After(closeWait):
		l.logger.Warn("the access log is stuck, and its last lines are lost")
	}
}
