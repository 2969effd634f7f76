package server

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// maxSuspects bounds the titles that wait for a scrub out of turn. The pass finds the rest.
	maxSuspects = 1024
	// recheckTime keeps viewers of a title that cannot be repaired from having it read for ever.
	recheckTime = 10 * time.Minute
)

// scrubStatus is what the scrub has done since the server started.
type scrubStatus struct {
	// Repaired counts copies of titles.
	CheckedBytes, Passes, Repaired int64
	// Damaged names, in order, the titles with damage that is not repaired.
	Damaged []string
}

func (s *Server) scrubStatus() scrubStatus { return s.scrubber.findings.status() }

// scrubFindings is the part of the scrub that other goroutines see.
type scrubFindings struct {
	library   *Library
	suspected chan struct{} // holds a token when there may be suspects

	mu       sync.Mutex
	counts   scrubStatus
	damaged  map[string]damagedTitle
	suspects []string
}

type damagedTitle struct {
	entry    titleEntry
	scrubbed time.Time
}

func (f *scrubFindings) status() scrubStatus {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.damaged, func(_ string, title damagedTitle) bool { return !f.library.isCurrent(title.entry) })
	status := f.counts
	status.Damaged = slices.Sorted(maps.Keys(f.damaged))
	return status
}

func (f *scrubFindings) add(more scrubStatus) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.counts.CheckedBytes += more.CheckedBytes
	f.counts.Passes += more.Passes
	f.counts.Repaired += more.Repaired
}

func (f *scrubFindings) markDamaged(title damagedTitle) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.damaged[title.entry.key] = title
}

func (f *scrubFindings) markWhole(name string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.damaged, name)
}

// suspect has a title scrubbed out of turn. It does not wait.
func (f *scrubFindings) suspect(name string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.suspects) < maxSuspects && !slices.Contains(f.suspects, name) {
		f.suspects = append(f.suspects, name)
	}
	select {
	case f.suspected <- struct{}{}:
	default:
	}
}

// nextSuspect passes over titles that are gone, or were lately found to be beyond repair.
func (f *scrubFindings) nextSuspect() (titleEntry, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.suspects) > 0 {
		name := f.suspects[0]
		f.suspects = slices.Delete(f.suspects, 0, 1)
		if known, ok := f.damaged[name]; ok && time.Since(known.scrubbed) < recheckTime && f.library.isCurrent(known.entry) {
			continue
		}
		if entry, err := f.library.lookup(name); err == nil {
			return entry, true
		}
	}
	return titleEntry{}, false
}
