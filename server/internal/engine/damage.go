package engine

import (
	"slices"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/server/internal/engine/core"
)

// readFailed is called with no lock held.
func (e *Engine) readFailed(entry Entry) {
	if e.rules.OnReadError != nil && !e.closed() {
		e.rules.OnReadError(entry.Name)
	}
}

// AdoptCopy gives a title that is open a copy that it had to do without, and that has since
// been repaired. It waits for slack.
func (e *Engine) AdoptCopy(entry Entry, disk admission.Disk) {
	object, err := e.acquire(entry, disk, false)
	if err != nil {
		return // the title plays on as it did
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	t := e.titles[entry.ID]
	if t == nil || len(t.core.Copies) == 0 || slices.ContainsFunc(t.core.Copies, func(c core.Copy) bool { return c.Disk == disk }) {
		object.Close()
		return
	}
	// Feeds point into the old slice, which stays as it is.
	t.core.Copies = append(slices.Clip(t.core.Copies), core.Copy{Disk: disk, Extents: object.Extents(), Object: object})
}
