package server

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/media"
)

// sniffBytes is how much of a file decides whether it is video.
const sniffBytes = 1 << 20

// AddOptions configure Library.Add.
type AddOptions struct {
	// SizeBytes is the exact length, or 0 if it is unknown. With it a title gets contiguous
	// space, a full store is found out before the copy, and a source that is cut short fails.
	SizeBytes int64
	// Modified is the source's modification time, and SourceID any number that stands for
	// the source. Both are kept with the title, so that a caller can tell what has changed.
	Modified time.Time
	SourceID uint64
	// BitsPerSecond admits bytes in no known container, at this constant rate.
	BitsPerSecond int64
	// Copies is the number of stores that get the title. The default is 1.
	Copies int
	// Replace lets the title take the place of one with the same name.
	Replace bool
}

// Sniff reads the start of r, at most 1 MiB, and fails with ErrEmpty or ErrNotVideo if
// Library.Add would. Damage further on is not seen.
func Sniff(r io.Reader) error {
	_, err := readHead(r, AddOptions{})
	return err
}

func sniff(head []byte) error {
	r := io.Reader(bytes.NewReader(head))
	if len(head) == sniffBytes {
		// Not EOF, or a title whose first frame comes later would be judged to have none.
		r = io.MultiReader(r, unreadRest{})
	}
	if _, err := media.Scan(r); errors.Is(err, ErrNotVideo) || errors.Is(err, ErrEmpty) {
		return err
	}
	return nil
}

type unreadRest struct{}

func (unreadRest) Read([]byte) (int, error) { return 0, io.ErrNoProgress }

// Add reads r once to its end, and indexes and stores it as a title on the stores with most
// room. The title is durable when Add returns nil.
//
// A failure leaves the library as it was, with one exception: if a store fails after another
// has already replaced the old title, the new one stays, with fewer copies.
func (l *Library) Add(ctx context.Context, name string, r io.Reader, options AddOptions) (Title, error) {
	key, err := CleanName(name)
	if err != nil {
		return Title{}, err
	}
	options.Copies = cmp.Or(options.Copies, 1)
	if options.Copies < 1 || options.Copies > len(l.stores) {
		return Title{}, fmt.Errorf("cannot keep %d copies on %d stores", options.Copies, len(l.stores))
	}
	if options.SizeBytes < 0 || options.BitsPerSecond < 0 {
		return Title{}, errors.New("a title's size and bit rate cannot be negative")
	}
	if _, err := l.lookup(key); err == nil && !options.Replace {
		return Title{}, nameTaken(key)
	}

	source := &addSource{ctx: ctx, r: r, wantBytes: options.SizeBytes}
	head, err := readHead(source, options)
	if err != nil {
		return Title{}, cmp.Or[error](ctx.Err(), sourceError{err})
	}
	copies, err := l.createCopies(key, options)
	if err != nil {
		return Title{}, err
	}
	defer abortCopies(copies)

	digest := xxhash.New()
	sink := &addSink{w: digest}
	for _, c := range copies {
		sink.w = io.MultiWriter(sink.w, c.writer)
	}
	stream := io.TeeReader(io.MultiReader(bytes.NewReader(head), source), sink)
	index, err := media.Scan(stream)
	if options.admitsAnyway(err) {
		if _, err = io.Copy(io.Discard, stream); err == nil {
			index, err = constantRate(source.gotBytes, options.BitsPerSecond)
		}
	}
	// To a parser, a failed read or write can look like the end of a recording.
	if err := cmp.Or(ctx.Err(), sink.err); err != nil {
		return Title{}, err
	}
	if err := cmp.Or(source.err, err); err != nil {
		return Title{}, sourceError{err}
	}
	annex, err := index.MarshalBinary()
	if err != nil {
		return Title{}, err
	}
	_, _ = digest.Write(annex) // a hash never fails
	meta := titleMeta{
		version:   digest.Sum64(),
		sourceID:  options.SourceID,
		duration:  index.Duration,
		added:     time.Now().UTC(),
		modified:  options.Modified.UTC(),
		container: index.Container,
	}
	return l.commitCopies(key, copies, meta, annex, options.Replace)
}

// readHead refuses what a source's first bytes rule out, before any store grows for it.
func readHead(source io.Reader, options AddOptions) ([]byte, error) {
	head, err := io.ReadAll(io.LimitReader(source, sniffBytes))
	if err == nil {
		err = sniff(head)
	}
	if options.admitsAnyway(err) {
		_, err = constantRate(options.SizeBytes, options.BitsPerSecond)
	}
	return head, err
}

func (o AddOptions) admitsAnyway(scanErr error) bool {
	return o.BitsPerSecond > 0 && errors.Is(scanErr, ErrNotVideo)
}

func constantRate(sizeBytes, bitsPerSecond int64) (*media.Index, error) {
	index := media.ConstantRate(sizeBytes, bitsPerSecond)
	if index.Duration > media.MaxDuration {
		return nil, fmt.Errorf("at %d bits a second %w", bitsPerSecond, media.ErrTooLong)
	}
	return index, nil
}

func nameTaken(key string) error { return fmt.Errorf("%q: %w", key, ErrNameTaken) }

// sourceError makes an error match ErrBadSource, and keeps its words.
type sourceError struct{ error }

func (e sourceError) Unwrap() error        { return e.error }
func (e sourceError) Is(target error) bool { return target == ErrBadSource }

// pendingCopy is a title on its way into one store.
type pendingCopy struct {
	store  int
	writer *blockstore.Writer
}

func abortCopies(copies []pendingCopy) {
	for _, c := range copies {
		c.writer.Abort()
	}
}

// createCopies reserves space on the stores with most room, passing over any that refuses.
func (l *Library) createCopies(key string, options AddOptions) ([]pendingCopy, error) {
	var copies []pendingCopy
	var refusal error
	for _, store := range l.storesByRoom() {
		writer, err := l.stores[store].Create(key, blockstore.CreateOptions{SizeHint: options.SizeBytes, Replace: options.Replace})
		if errors.Is(err, blockstore.ErrExists) {
			refusal = nameTaken(key)
			break
		}
		if err != nil {
			refusal = cmp.Or(refusal, err)
			continue
		}
		if copies = append(copies, pendingCopy{store, writer}); len(copies) == options.Copies {
			return copies, nil
		}
	}
	abortCopies(copies)
	return nil, refusal
}

// commitCopies makes the copies durable, publishes the title, and then removes older versions.
func (l *Library) commitCopies(key string, copies []pendingCopy, meta titleMeta, annex []byte, replace bool) (Title, error) {
	l.changing.Lock()
	defer l.changing.Unlock()
	if old, err := l.lookup(key); err == nil {
		if !replace {
			return Title{}, nameTaken(key)
		}
		// The new version must win over any old one that a crash leaves, whatever the clock says.
		if !meta.added.After(old.added) {
			meta.added = old.added.Add(time.Nanosecond)
		}
	}

	// A commit over an old version cannot be undone, so those go last.
	var fresh, overwriting []pendingCopy
	for _, c := range copies {
		if l.holds(c.store, key) {
			overwriting = append(overwriting, c)
		} else {
			fresh = append(fresh, c)
		}
	}
	var (
		stores    []int
		sizeBytes int64
		failure   error
	)
	for _, c := range slices.Concat(fresh, overwriting) {
		info, err := c.writer.Commit(meta.marshal(), annex)
		if failure = err; err != nil {
			break
		}
		stores, sizeBytes = append(stores, c.store), info.SizeBytes
	}
	if failure != nil && len(stores) <= len(fresh) {
		for _, store := range stores {
			failure = errors.Join(failure, l.stores[store].Remove(key))
		}
		return Title{}, failure
	}
	slices.Sort(stores)
	entry := l.publish(meta.entry(key, sizeBytes, stores))
	return entry.Title, cmp.Or(failure, l.removeCopies(key, stores))
}

// addSource counts what it reads, and fails for good on cancellation or a wrong length.
type addSource struct {
	ctx       context.Context
	r         io.Reader
	wantBytes int64 // 0 if unknown
	gotBytes  int64
	err       error // the first, other than io.EOF
}

func (s *addSource) Read(p []byte) (int, error) {
	if s.err = cmp.Or(s.err, s.ctx.Err()); s.err != nil {
		return 0, s.err
	}
	n, err := s.r.Read(p)
	s.gotBytes += int64(n)
	switch {
	case s.wantBytes > 0 && s.gotBytes > s.wantBytes:
		s.err = fmt.Errorf("the source grew past its %d bytes during the copy", s.wantBytes)
	case err == io.EOF && s.gotBytes < s.wantBytes:
		s.err = fmt.Errorf("the source ended after %d of its %d bytes", s.gotBytes, s.wantBytes)
	case err != io.EOF:
		s.err = err
	}
	return n, cmp.Or(s.err, err)
}

// addSink fails for good once a write has failed.
type addSink struct {
	w   io.Writer
	err error
}

func (s *addSink) Write(p []byte) (n int, _ error) {
	if s.err == nil {
		n, s.err = s.w.Write(p)
	}
	return n, s.err
}
