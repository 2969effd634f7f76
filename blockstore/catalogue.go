package blockstore

// maxCatalogueBytes bounds the memory that opening a store takes.
const maxCatalogueBytes = 1 << 30

// catalogue is the state that a sequence of entries leads to. For each name it
// keeps the last change.
type catalogue struct {
	objects      map[string]change
	settings     map[string]change
	nextID       ObjectID
	encodedBytes int64
}

func newCatalogue(nextID ObjectID) *catalogue {
	return &catalogue{objects: map[string]change{}, settings: map[string]change{}, nextID: nextID}
}

func (c change) deletes() bool { return c.object == nil && len(c.value) == 0 }

func (c *catalogue) tableFor(next change) map[string]change {
	if next.kind == entrySetting {
		return c.settings
	}
	return c.objects
}

// bytesAfter returns the size of a checkpoint's entries once next is applied.
func (c *catalogue) bytesAfter(next change) int64 {
	total := c.encodedBytes - int64(len(c.tableFor(next)[next.name].encoded))
	if !next.deletes() {
		total += int64(len(next.encoded))
	}
	return total
}

// apply returns the object that the change displaced, if any.
func (c *catalogue) apply(next change) *storedObject {
	c.encodedBytes = c.bytesAfter(next)
	table := c.tableFor(next)
	displaced := table[next.name].object
	if next.deletes() {
		delete(table, next.name)
	} else {
		table[next.name] = next
	}
	if next.object != nil {
		c.nextID = max(c.nextID, next.object.info.ID+1)
	}
	return displaced
}

func (c *catalogue) replay(entries []byte) error {
	for len(entries) > 0 {
		next, err := decodeEntry(entries)
		if err != nil {
			return err
		}
		c.apply(next)
		entries = entries[len(next.encoded):]
	}
	return nil
}

func (c *catalogue) appendEntries(out []byte) []byte {
	for _, setting := range c.settings {
		out = append(out, setting.encoded...)
	}
	for _, put := range c.objects {
		out = append(out, put.encoded...)
	}
	return out
}

func (c *catalogue) usedSpans() spans {
	used := make(spans, 0, 2*len(c.objects))
	for _, put := range c.objects {
		used = append(append(used, put.object.data...), put.object.trailer...)
	}
	return used
}
