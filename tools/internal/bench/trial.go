package bench

import (
	"cmp"
	"context"
	"errors"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/loadgen"
)

// MaxRefusedShare is the most that a server may refuse of a load that it is said to carry.
const MaxRefusedShare = 0.01

// A Trial is one run: what the viewers saw, and the server's own counts over all of it.
type Trial struct {
	// ArrivalsPerSecond is for the caller to fill in. A trace has none.
	ArrivalsPerSecond float64 `json:"arrivals_per_second,omitempty"`
	// Carried says that there were requests, no fault, and few enough refusals.
	Carried bool `json:"carried"`
	loadgen.Result
	LateBlocks int64 `json:"late_blocks"`
	// The shares of the blocks that viewers took.
	DiskShare     float64 `json:"disk_share"`
	IntervalShare float64 `json:"interval_share"`
	PrefixShare   float64 `json:"prefix_share"`
}

// Try plays a load against a new Server.
func (s *Store) Try(ctx context.Context, options server.Options, load loadgen.Options) (Trial, error) {
	spindle, err := server.New(ctx, s.library, options)
	if err != nil {
		return Trial{}, err
	}
	source := inProcess{spindle, make(map[string]string, len(s.aliases))}
	for name, alias := range s.aliases {
		source.storedNames[alias] = name
	}
	result := loadgen.Run(ctx, source, load)
	stats := spindle.Stats()
	blocks := float64(max(stats.DiskBlocks+stats.IntervalBlocks+stats.PrefixBlocks, 1))
	return Trial{
		Carried:       isCarried(result),
		Result:        result,
		LateBlocks:    stats.LateBlocks,
		DiskShare:     float64(stats.DiskBlocks) / blocks,
		IntervalShare: float64(stats.IntervalBlocks) / blocks,
		PrefixShare:   float64(stats.PrefixBlocks) / blocks,
	}, cmp.Or(spindle.Close(), ctx.Err())
}

func isCarried(r loadgen.Result) bool {
	refused, asked := r.Refused+r.SeeksRefused, r.Requests+r.Seeks
	return asked > 0 && r.Stalls+r.Failed+r.WrongBytes+r.Skipped == 0 && float64(refused) <= MaxRefusedShare*float64(asked)
}

// inProcess is a loadgen.Source that borrows the server's blocks and copies nothing.
type inProcess struct {
	server      *server.Server
	storedNames map[string]string
}

func (p inProcess) Open(ctx context.Context, title loadgen.Title, offsetBytes int64) (loadgen.Stream, error) {
	stream, err := p.server.Open(ctx, cmp.Or(p.storedNames[title.Name], title.Name), server.OpenOptions{OffsetBytes: offsetBytes})
	if refusal, ok := errors.AsType[*server.Refusal](err); ok {
		return nil, loadgen.Refusal(refusal.Resource)
	}
	if err != nil {
		return nil, err
	}
	return stream, nil
}
