package hls

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	maxSessions = 50_000
	// A session is dropped this long after its playlist if it asks for no segment,
	unplayedTime = 8 * time.Second
	// and otherwise this long after its last request.
	idleTime = 5 * time.Minute
	// A session that has been idle for pausedTime may be dropped to make room.
	pausedTime = 30 * time.Second
)

// A sessionKey ties a token to one version of one title.
type sessionKey struct {
	name, version string
	token         token
}

// An origin is a hash of the connection that asked for a playlist, and of what
// tells the clients of a proxy apart.
type origin uint64

func originOf(r *http.Request) origin {
	return origin(xxhash.Sum64String(r.RemoteAddr + "\n" + r.URL.Path + "\n" + r.UserAgent() + "\n" +
		r.Header.Get("Forwarded") + "\n" + r.Header.Get("X-Forwarded-For")))
}

// A session is one viewer.
type session struct {
	title   *title
	opening chan struct{} // a lock on stream that can be given up on
	stream  *sharedStream // nil until it has been admitted

	// Guarded by the mutex of sessions.
	keys      []sessionKey // two after a repeated playlist, until one of them plays
	origin    origin
	requests  int
	played    bool
	idleSince time.Time
	expiry    *time.Timer
}

// sessions is the table of viewers. A session is dropped only between requests.
type sessions struct {
	limit int

	mu       sync.Mutex
	all      map[*session]struct{}
	byKey    map[sessionKey]*session
	byOrigin map[origin]*session // unplayed ones, whose playlist may be asked for again
	closed   bool
}

func newSessions(limit int) *sessions {
	return &sessions{limit: limit, all: map[*session]struct{}{}, byKey: map[sessionKey]*session{}, byOrigin: map[origin]*session{}}
}

// start joins the session of a key, or makes it with a stream from admit. The
// caller leaves it. Without a token the session lasts for this request alone.
func (ss *sessions) start(ctx context.Context, key sessionKey, t *title, admit func() (*sharedStream, error)) (*session, error) {
	s, err := ss.enter(key, t)
	if err != nil {
		return nil, err
	}
	select {
	case s.opening <- struct{}{}:
		if s.stream == nil {
			s.stream, err = admit()
		} else {
			err = context.Cause(s.stream.life())
		}
		<-s.opening
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		ss.leave(s)
		return nil, err
	}
	return s, nil
}

func (ss *sessions) enter(key sessionKey, t *title) (*session, error) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if ss.closed {
		return nil, engine.ErrClosed
	}
	s := ss.byKey[key]
	if s != nil && s.requests == 0 && s.stream.spent() {
		ss.drop(s)
		s = nil
	}
	if s == nil {
		if len(ss.all) >= ss.limit && !ss.dropIdlestLocked() {
			return nil, errNoMemory
		}
		s = &session{title: t.hold(), opening: make(chan struct{}, 1)}
		ss.all[s] = struct{}{}
		if key.token != "" {
			s.keys, ss.byKey[key] = []sessionKey{key}, s
		}
	}
	s.requests++
	return s, nil
}

func (ss *sessions) leave(s *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if s.requests--; s.requests > 0 {
		return
	}
	s.idleSince = time.Now()
	switch {
	case s.stream == nil || s.stream.spent() || len(s.keys) == 0 || ss.closed:
		ss.drop(s)
	case s.expiry == nil:
		s.expiry = time.AfterFunc(s.lifetime(), func() { ss.expire(s) })
	default:
		s.expiry.Reset(s.lifetime())
	}
}

func (s *session) lifetime() time.Duration {
	if s.played || s.stream.banned() {
		return idleTime
	}
	return unplayedTime
}

func (ss *sessions) expire(s *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if _, live := ss.all[s]; !live || s.requests > 0 {
		return
	}
	if left := s.lifetime() - time.Since(s.idleSince); left > 0 {
		s.expiry.Reset(left)
	} else {
		ss.drop(s)
	}
}

func (ss *sessions) drop(s *session) {
	delete(ss.all, s)
	ss.forget(s)
	if s.expiry != nil {
		s.expiry.Stop()
	}
	if s.stream != nil {
		s.stream.close()
	}
	s.title.release()
}

// forget takes away every way of finding a session.
func (ss *sessions) forget(s *session) {
	for _, key := range s.keys {
		delete(ss.byKey, key)
	}
	if s.keys = nil; ss.byOrigin[s.origin] == s {
		delete(ss.byOrigin, s.origin)
	}
}

// dropIdlest drops the session that has been paused for longest, if there is one.
func (ss *sessions) dropIdlest() bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return ss.dropIdlestLocked()
}

func (ss *sessions) dropIdlestLocked() bool {
	return ss.dropIdlestAmong(func(*sharedStream) bool { return true })
}

// dropIdlestOf is dropIdlest among the sessions that count against a client.
func (ss *sessions) dropIdlestOf(client string) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.dropIdlestAmong(func(s *sharedStream) bool { return s.client == client && s.life().Err() == nil })
}

func (ss *sessions) dropIdlestAmong(eligible func(*sharedStream) bool) bool {
	var idlest *session
	since := time.Now().Add(-pausedTime)
	for s := range ss.all {
		if s.requests == 0 && s.idleSince.Before(since) && eligible(s.stream) {
			idlest, since = s, s.idleSince
		}
	}
	if idlest != nil {
		ss.drop(idlest)
	}
	return idlest != nil
}

func (ss *sessions) has(key sessionKey) bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return ss.byKey[key] != nil
}

// titleOf returns a session's title, which the caller releases, or nil.
func (ss *sessions) titleOf(key sessionKey) *title {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if s := ss.byKey[key]; s != nil {
		return s.title.hold()
	}
	return nil
}

// expectRepeat lets one more playlist from the same origin share a new session.
func (ss *sessions) expectRepeat(s *session, from origin) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s.origin, ss.byOrigin[from] = from, s
}

// repeat makes key a second name for the unplayed session of an origin, if there
// is one. The names differ so that two viewers can never end up on one stream.
func (ss *sessions) repeat(key sessionKey, from origin) bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s := ss.byOrigin[from]
	if s == nil || s.keys[0].name != key.name || s.keys[0].version != key.version {
		return false
	}
	delete(ss.byOrigin, from)
	s.keys, ss.byKey[key] = append(s.keys, key), s
	return true
}

// markPlayed gives a session to the first of its keys that asks for a segment.
func (ss *sessions) markPlayed(s *session, key sessionKey) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if !s.played && key.token != "" {
		ss.forget(s)
		s.played, s.keys, ss.byKey[key] = true, []sessionKey{key}, s
	}
}

// close drops the idle sessions now, and the others when their requests end.
func (ss *sessions) close() {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.closed = true
	for s := range ss.all {
		if s.requests == 0 {
			ss.drop(s)
		}
	}
}
