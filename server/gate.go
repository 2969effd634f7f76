package server

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

// A gatedDevice does its writes in slack while a Server runs on it, so that
// adding and removing titles cannot make a promised block late.
type gatedDevice struct {
	blockstore.Device
	disk   admission.Disk
	engine *atomic.Pointer[engine.Engine]
}

func (d gatedDevice) WriteAt(data []byte, offset int64) error {
	if d.engine.Load() == nil {
		return d.Device.WriteAt(data, offset)
	}
	for len(data) > 0 {
		piece := data[:min(len(data), engine.SlackBytes)]
		if err := d.inSlack(len(piece), func() error { return d.Device.WriteAt(piece, offset) }); err != nil {
			return err
		}
		data, offset = data[len(piece):], offset+int64(len(piece))
	}
	return nil
}

// Sync is priced as one more write: a drive empties its cache as it goes.
func (d gatedDevice) Sync() error { return d.inSlack(engine.SlackBytes, d.Device.Sync) }

func (d gatedDevice) inSlack(bytes int, work func() error) error {
	if e := d.engine.Load(); e != nil {
		// ErrClosed means that the work has not begun, and now no one is in its way.
		if err := e.InSlack(context.Background(), d.disk, int64(bytes), work); !errors.Is(err, engine.ErrClosed) {
			return err
		}
	}
	return work()
}
