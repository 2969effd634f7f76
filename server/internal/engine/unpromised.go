package engine

import (
	"context"
	"encoding/binary"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/cachemgr"
	"github.com/spindle-vod/spindle/server/internal/engine/core"
	"github.com/spindle-vod/spindle/server/internal/media"
)

const indexCacheBytes = 8 << 20

// unpromisedCache keeps what saves a read but may be lost at any time.
type unpromisedCache struct {
	indexes *ristretto.Cache[string, *media.Index]
}

func newUnpromisedCache() (*unpromisedCache, error) {
	indexes, err := ristretto.NewCache(&ristretto.Config[string, *media.Index]{
		NumCounters: 20_000, MaxCost: indexCacheBytes,
		BufferItems: 1, // requests are too rare to fill a batch
	})
	return &unpromisedCache{indexes: indexes}, err
}

func (u *unpromisedCache) close() { u.indexes.Close() }

// cacheKey is a string because ristretto does not hash integers.
func cacheKey(id cachemgr.TitleID) string {
	return string(binary.LittleEndian.AppendUint64(nil, uint64(id)))
}

// index returns a title's time index, from the cache or from slack.
func (e *Engine) index(ctx context.Context, entry Entry, disk admission.Disk, object *blockstore.Object) (*media.Index, error) {
	key := cacheKey(entry.ID)
	index, ok := e.unpromised.indexes.Get(key)
	if ok {
		return index, nil
	}
	err := e.inSlack(ctx, disk, core.BlockBytes, func() (err error) {
		index, err = e.library.LoadIndex(object)
		return err
	})
	if err != nil {
		return nil, err
	}
	const bytesPerSecondOfIndex = 200
	e.unpromised.indexes.Set(key, index, 1024+int64(index.Duration.Seconds()*bytesPerSecondOfIndex))
	return index, nil
}
