package server

import (
	"encoding/json"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
)

const (
	scrubSetting = "scrub"
	// maxSavedNameBytes leaves room for the position in a setting of 16 KiB.
	maxSavedNameBytes = 8 << 10
)

// scrubPosition is how far a pass has come. The zero value is its start.
type scrubPosition struct {
	// After is the last title that is done.
	After string `json:"after"`
	// Block is the next to read of the title that follows, if that still has this version.
	Block   blockstore.BlockIndex `json:"block"`
	Version uint64                `json:"version"`
}

// scrubRecord is what the scrub remembers over a restart.
type scrubRecord struct {
	Saved    time.Time     `json:"saved"`
	Position scrubPosition `json:"position"`
	Damaged  []string      `json:"damaged,omitempty"`
}

// loadScrubRecord returns the newest record. Without one that it can read, a pass starts over.
func (l *Library) loadScrubRecord() (newest scrubRecord) {
	for _, store := range l.stores {
		var record scrubRecord
		if json.Unmarshal(store.Setting(scrubSetting), &record) == nil && record.Position.Block >= 0 && record.Saved.After(newest.Saved) {
			newest = record
		}
	}
	return newest
}

// saveScrubRecord writes to the first store that takes it.
func (l *Library) saveScrubRecord(position scrubPosition, damaged []string) error {
	if l.readOnly {
		return nil
	}
	record, nameBytes := scrubRecord{Saved: time.Now().UTC(), Position: position}, 0
	for _, name := range damaged {
		quoted, _ := json.Marshal(name) // a string always can be
		if nameBytes += len(quoted) + 1; nameBytes > maxSavedNameBytes {
			break
		}
		record.Damaged = append(record.Damaged, name)
	}
	setting, err := json.Marshal(record)
	if err != nil {
		return err
	}
	for _, store := range l.stores {
		if err = store.SetSetting(scrubSetting, setting); err == nil {
			break
		}
	}
	return err
}
