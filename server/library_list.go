package server

import (
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// A titleList is sorted by key, so that it serves both lookups and pages.
// Its entries are replaced, never altered.
type titleList []*titleEntry

// find returns where a key is, or would go.
func (list titleList) find(key string) (int, bool) {
	return slices.BinarySearchFunc(list, key, func(entry *titleEntry, key string) int { return strings.Compare(entry.key, key) })
}

// after returns the entries whose keys are greater.
func (list titleList) after(key string) titleList {
	at, found := list.find(key)
	if found {
		at++
	}
	return list[at:]
}

// merge joins the titles of earlier stores with those of a later one.
func (list titleList) merge(later titleList) titleList {
	merged := make(titleList, 0, max(len(list), len(later)))
	for len(list) > 0 && len(later) > 0 {
		switch order := strings.Compare(list[0].key, later[0].key); {
		case order < 0:
			merged, list = append(merged, list[0]), list[1:]
		case order > 0:
			merged, later = append(merged, later[0]), later[1:]
		default:
			merged, list, later = append(merged, reconcile(list[0], later[0])), list[1:], later[1:]
		}
	}
	return append(append(merged, list...), later...)
}

// reconcile returns the entry that was added last, with every store that has its version.
func reconcile(known, found *titleEntry) *titleEntry {
	winner := *found
	if known.added.After(found.added) {
		winner = *known
	}
	if known.version == found.version {
		winner.stores = slices.Concat(known.stores, found.stores)
		winner.Copies = len(winner.stores)
	}
	return &winner
}

// Titles returns every title, sorted by name.
func (l *Library) Titles() []Title {
	l.mu.RLock()
	defer l.mu.RUnlock()
	titles := make([]Title, len(l.titles))
	for i, entry := range l.titles {
		titles[i] = entry.Title
	}
	return titles
}

// page returns, by name, up to limit titles that come after one name and contain a text in
// any case. more tells whether another page follows.
func (l *Library) page(after, contains string, limit int) (titles []Title, more bool) {
	after, contains = norm.NFC.String(after), foldCase(norm.NFC.String(contains))
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, entry := range l.titles.after(after) {
		if contains != "" && !strings.Contains(entry.foldedKey, contains) {
			continue
		}
		if len(titles) >= limit {
			return titles, true
		}
		titles = append(titles, entry.Title)
	}
	return titles, false
}

// foldCase goes by way of upper case, where letters with two lower cases, such as σ and ς, meet.
func foldCase(text string) string { return strings.ToLower(strings.ToUpper(text)) }

// count returns the number of titles.
func (l *Library) count() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return len(l.titles)
}

// entryAfter returns the title that follows a key, if there is one.
func (l *Library) entryAfter(key string) (titleEntry, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if rest := l.titles.after(key); len(rest) > 0 {
		return *rest[0], true
	}
	return titleEntry{}, false
}

// isCurrent tells whether a title has been neither replaced nor removed since its lookup.
func (l *Library) isCurrent(entry titleEntry) bool {
	current, err := l.lookup(entry.key)
	return err == nil && current.version == entry.version && current.added.Equal(entry.added)
}

// storedBytes returns the size of all copies of all titles.
func (l *Library) storedBytes() int64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.totalBytes
}

func (e *titleEntry) storedBytes() int64 { return e.SizeBytes * int64(len(e.stores)) }

// publish makes entry what lookups find. With no store left, the title is gone.
func (l *Library) publish(entry titleEntry) titleEntry {
	entry.Copies = len(entry.stores)
	l.mu.Lock()
	defer l.mu.Unlock()
	at, found := l.titles.find(entry.key)
	end := at
	if found {
		l.totalBytes -= l.titles[at].storedBytes()
		end++
	}
	if entry.Copies == 0 {
		l.titles = slices.Delete(l.titles, at, end)
	} else {
		l.titles = slices.Replace(l.titles, at, end, &entry)
		l.totalBytes += entry.storedBytes()
	}
	return entry
}
